import { once } from "node:events";
import { existsSync } from "node:fs";
import { connect } from "node:net";
import { splitEndpoint } from "../../crds/shared/address.ts";
import { dialable } from "../endpoint.ts";
import { printable, Refusal } from "../files/fault.ts";
import { DEFAULT_DATA_DIR, IS_KUBECTL_PLUGIN } from "../surroundings.ts";
import { runningIn } from "../up/data-dir.ts";
import { ask } from "./admin.ts";
import type { ClusterOptions } from "./cluster.ts";
import type { Found, Reachable, Target } from "./target.ts";

/** The options of every command that acts on something that runs. */
export interface TargetOptions extends ClusterOptions {
  admin?: string;
  dataDir?: string;
  name?: string;
  output: "text" | "json";
}

function direct(name: string, admin: string | undefined): Reachable {
  return {
    name,
    ready: admin !== undefined,
    async connect(signal) {
      if (admin === undefined) throw new Error("it is starting");
      const socket = connect({ ...splitEndpoint(dialable(admin)), signal });
      await once(socket, "connect");
      return socket;
    },
  };
}

async function findAt(admin: string): Promise<Found> {
  const address = admin.replace(/^http:\/\/|\/$/g, "").replace(/^:?(?=\d+$)/, "127.0.0.1:");
  if (!/^[^/\s]+:\d+$/.test(address)) throw new Refusal("--admin takes an address and a port, such as 127.0.0.1:9090");
  const refuse = (cause: string): never => {
    throw new Refusal(printable(`no replica answers at ${address}: ${cause}`));
  };
  const { body } = await ask<Partial<Omit<Target, "replicas">> & { replica?: string }>(
    direct(address, address),
    "/status",
  ).catch(({ message }: Error) => refuse(message));
  const { kind, name = "", namespace = "", replica } = body;
  if (!replica) return refuse("it is some other server; give the admin listener's port");
  if (!kind) return refuse("it has no configuration yet");
  return { where: `at ${address}`, targets: [{ kind, name, namespace, replicas: [direct(replica, address)] }] };
}

function findUnderUp(dataDir: string, namespace: string | undefined): Found {
  const running = runningIn(dataDir);
  if (running.length === 0) {
    throw new Refusal(
      `\`spindrift up\` is not running from ${dataDir}; start it, or give -n or --context for a cluster`,
    );
  }
  const targets = running
    .filter((record) => record.namespace === (namespace ?? record.namespace))
    .map((record) => ({ ...record, replicas: record.replicas.map(({ name, admin }) => direct(name, admin)) }));
  return { where: "under spindrift up", targets };
}

/** Where `up` has ever run, only a flag reaches a cluster, so that a purge meant for a laptop never lands there. */
async function findAnywhere(options: TargetOptions): Promise<Found> {
  const { admin, dataDir, namespace, context, kubeconfig } = options;
  if (admin !== undefined) return findAt(admin);
  const meansCluster = (namespace ?? context ?? kubeconfig) !== undefined || IS_KUBECTL_PLUGIN;
  if (dataDir !== undefined || (!meansCluster && existsSync(DEFAULT_DATA_DIR))) {
    return findUnderUp(dataDir ?? DEFAULT_DATA_DIR, namespace);
  }
  return (await import("./cluster.ts")).findInCluster(options);
}

/** What runs under that name, or all that runs. Refuses if that is nothing. */
export async function findTargets(options: TargetOptions, kind?: Target["kind"]): Promise<Found> {
  const { where, targets: all } = await findAnywhere(options);
  const targets = all.filter(
    (target) => target.kind === (kind ?? target.kind) && target.name === (options.name ?? target.name),
  );
  if (targets.length > 0) return { where, targets };
  const wanted = [kind ?? "CacheSite or Redirector", options.name].filter(Boolean).join(" ");
  const others = all.length > 0 ? `; there is ${all.map((target) => `${target.kind} ${target.name}`).join(", ")}` : "";
  throw new Refusal(printable(`no ${wanted} runs ${where}${others}`));
}

export async function findTarget(options: TargetOptions, kind: Target["kind"]): Promise<Target & { where: string }> {
  const { where, targets } = await findTargets(options, kind);
  if (targets.length === 1) return { ...targets[0]!, where };
  const names = [...new Set(targets.map(({ name }) => name))];
  const choice = names.length > 1 ? `--name ${names.join(" or ")}` : "--data-dir and -n";
  throw new Refusal(printable(`more than one ${kind} runs ${where}; give ${choice}`));
}
