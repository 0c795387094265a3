import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

const { SPINDRIFT_TEST_KUBECONFIG: kubeconfig, SPINDRIFT_TEST_IMAGE = "", CLUSTER_DIR } = process.env;
if (!kubeconfig) throw new Error("there is no test cluster; run these tests with `npm run test:cluster`");

export const image = SPINDRIFT_TEST_IMAGE;
/** The user's own context is never in reach. */
export const environment = { ...process.env, KUBECONFIG: kubeconfig };
/** Set where the tests started the cluster themselves, and so can dial its pods and stop its processes. */
export const clusterDir = CLUSTER_DIR;

/** Resolves with standard output, or rejects with standard error. */
export function run(program: string, args: string[], input?: string): Promise<string> {
  return new Promise((resolve, reject) => {
    const child = execFile(program, args, { env: environment, maxBuffer: 2 ** 27 }, (error, stdout, stderr) =>
      error ? reject(new Error(`${program} ${args.join(" ")}: ${stderr || error.message}`)) : resolve(stdout),
    );
    child.stdin.on("error", () => {}).end(input);
  });
}

export const kubectl = (...args: string[]) => run("kubectl", args);

export function resource(kind: string, name: string, spec: object) {
  return { apiVersion: "spindrift.dev/v1alpha1", kind, metadata: { name }, spec };
}

export function secret(name: string, stringData: Record<string, string>) {
  return { apiVersion: "v1", kind: "Secret", metadata: { name }, stringData };
}

/** `kubectl`, held to one namespace. */
export function within(name: string) {
  const scoped = (...args: string[]) => kubectl("--namespace", name, ...args);
  const get = async (...what: string[]) => JSON.parse(await scoped("get", "--output=json", ...what));
  return {
    name,
    kubectl: scoped,
    get,
    async create() {
      const labels = { "pod-security.kubernetes.io/enforce": "restricted" };
      await this.apply({ apiVersion: "v1", kind: "Namespace", metadata: { name, labels } });
    },
    apply: (...items: object[]) =>
      run("kubectl", ["apply", "-n", name, "-f", "-"], items.map((item) => JSON.stringify(item)).join("\n")),
    edit: (what: string, spec: object) => scoped("patch", what, "--type=merge", "--patch", JSON.stringify({ spec })),
    async ready(what: string) {
      await scoped("wait", "--for=condition=Ready", what, "--timeout=150s").catch(async (error) => {
        throw new Error(`${error.message}\n${await scoped("get", `${what.split("/")[0]},pods`)}`);
      });
    },
    /** Waits for the Ready condition of the current generation to have this reason, and returns the status. */
    reaches: (what: string, reason: string) =>
      eventually(async () => {
        const { metadata, status } = await get(what);
        const ready = status.conditions?.find(({ type }) => type === "Ready");
        assert(ready?.reason === reason && ready.observedGeneration === metadata.generation, JSON.stringify(status));
        return { ...status, message: ready.message };
      }),
    /** The pods of a resource that are not on their way out. */
    async pods(instance: string) {
      const { items } = await get("pods", `--selector=app.kubernetes.io/instance=${instance}`);
      return items.filter(({ metadata }) => !metadata.deletionTimestamp);
    },
    /** Waits until no pod is on its way out. */
    drained: () =>
      eventually(async () => {
        const leaving = (await get("pods")).items.find(({ metadata }) => metadata.deletionTimestamp);
        assert.equal(leaving?.metadata.name, undefined);
      }),
    admin: (pod: string, path: string) =>
      kubectl("get", `--raw=/api/v1/namespaces/${name}/pods/${pod}:9090/proxy${path}`),
  };
}

/** Not vitest's `waitFor`, since the benchmark uses this harness too. */
export async function eventually<Value>(check: () => Promise<Value>): Promise<Value> {
  const endsAtMs = performance.now() + 120_000;
  for (;;) {
    try {
      return await check();
    } catch (error) {
      if (performance.now() > endsAtMs) throw error;
      await sleep(300);
    }
  }
}

/** Kills the API server. The function that it returns starts it again. */
export function stopApiServer() {
  process.kill(Number(readFileSync(join(clusterDir, "kube-apiserver.pid"), "utf8")), "SIGKILL");
  return async () => {
    // A killed process keeps its port until its memory is freed, and a server that finds the port taken exits.
    await eventually(() => assert.rejects(kubectl("get", "--raw=/readyz"), /refused/));
    await run("bash", [join(clusterDir, "kube-apiserver.sh")]);
    await eventually(() => kubectl("get", "--raw=/readyz"));
  };
}

/** Signals a pod's first container from outside it, as no process inside can do to its PID 1. */
export function signal(pod, name: string) {
  const id = pod.status.containerStatuses[0].containerID.replace("containerd://", "");
  return run("ctr", ["tasks", "kill", "--signal", name, id]);
}
