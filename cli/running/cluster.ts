import { Duplex, PassThrough, Writable } from "node:stream";
import { ApiException, CoreV1Api, KubeConfig, PortForward, type V1Pod } from "@kubernetes/client-node";
import { ADMIN_PORT } from "../../crds/rendered.ts";
import { COMPONENTS, LABELS } from "../../operator/plan/resource.ts";
import { CliError } from "../output.ts";
import { type AdminEndpoint, type FoundPools, type RunningPool, withTimeout } from "./admin.ts";

const LIST_TIMEOUT_MS = 15_000;
const OR_LOCAL = "for a site under `spindrift up`, run this from the same folder, or give --data-dir or --admin";

export interface ClusterOptions {
  kubeconfig?: string;
  context?: string;
  namespace?: string;
}

function loadConfig({ kubeconfig, context }: ClusterOptions): KubeConfig {
  const config = new KubeConfig();
  try {
    if (kubeconfig) config.loadFromFile(kubeconfig);
    else config.loadFromDefault();
  } catch (error) {
    // A parser's message goes on to quote the file, credentials included.
    throw new CliError(`cannot read the kubeconfig: ${(error as Error).message.split("\n")[0]}`);
  }
  // With no kubeconfig at all, the library makes one up for localhost:8080, where a local site is likely to listen.
  if (config.getCurrentContext() === "loaded-context") throw new CliError(`there is no kubeconfig; ${OR_LOCAL}`);
  if (context) config.setCurrentContext(context);
  if (!config.getCurrentCluster()) {
    const names = config.getContexts().map(({ name }) => name);
    const problem = context ? `has no context ${context}` : "has no current context";
    throw new CliError(
      `the kubeconfig ${problem}; ${names.length > 0 ? `give --context ${names.join(" or ")}` : OR_LOCAL}`,
    );
  }
  return config;
}

function causeOf(error: unknown): string {
  if (!(error instanceof ApiException)) {
    const { message, cause } = error as Error;
    return cause instanceof Error ? cause.message : message;
  }
  try {
    return (JSON.parse(String(error.body)) as { message: string }).message;
  } catch {
    return `the API server answered ${error.code}`;
  }
}

/** A forwarded connection arrives on the pod's loopback, which is what the routes that change things ask for. */
async function forward(config: KubeConfig, namespace: string, pod: string): Promise<Duplex> {
  const [readable, writable] = [new PassThrough(), new PassThrough()];
  const stream = Duplex.from({ readable, writable });
  const errors = new Writable({
    write(text: Buffer, _encoding, done) {
      if (text.length > 0) stream.destroy(new Error(text.toString()));
      done();
    },
  });
  try {
    const socket = await new PortForward(config).portForward(namespace, pod, [ADMIN_PORT], readable, errors, writable);
    if (typeof socket !== "function") {
      socket.on("close", () => readable.end());
      stream.on("close", () => socket.terminate());
    }
    return stream;
  } catch (error) {
    const cause = causeOf(error);
    throw new Error(
      cause.endsWith("403") ? `you may not forward its port; ask for get and create on pods/portforward` : cause,
    );
  }
}

function podEndpoint(config: KubeConfig, namespace: string, { metadata, status }: V1Pod): AdminEndpoint {
  const name = metadata?.name ?? "";
  const ready = status?.conditions?.some(({ type, status }) => type === "Ready" && status === "True") ?? false;
  const waiting = status?.containerStatuses?.find(({ state }) => state?.waiting)?.state?.waiting?.reason;
  return {
    name,
    ready: ready && !metadata?.deletionTimestamp,
    async connect() {
      if (status?.phase !== "Running") throw new Error(`the pod is ${waiting ?? status?.phase}`);
      return forward(config, namespace, name);
    },
  };
}

/** The resources that have pods in one namespace, found with the user's own rights. */
export async function findInCluster(options: ClusterOptions): Promise<FoundPools> {
  const config = loadConfig(options);
  const context = config.getCurrentContext();
  const namespace = options.namespace ?? config.getContextObject(context)?.namespace ?? "default";
  const where = `in namespace ${namespace} of context ${context}`;
  const list = async (): Promise<V1Pod[]> => {
    const labelSelector = `${LABELS.name}=spindrift`;
    return (await config.makeApiClient(CoreV1Api).listNamespacedPod({ namespace, labelSelector })).items;
  };
  const pods = await withTimeout(LIST_TIMEOUT_MS, list).catch((error: unknown) => {
    throw new CliError(`cannot list the pods ${where}: ${causeOf(error)}`);
  });

  const pools = (Object.keys(COMPONENTS) as RunningPool["kind"][]).flatMap((kind) => {
    const own = pods.filter(({ metadata }) => metadata?.labels?.[LABELS.component] === COMPONENTS[kind]);
    return [...Map.groupBy(own, ({ metadata }) => metadata?.labels?.[LABELS.instance] ?? "")].map(([name, members]) => {
      return { kind, name, namespace, replicas: members.map((pod) => podEndpoint(config, namespace, pod)) };
    });
  });
  return { where, pools };
}
