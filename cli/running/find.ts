import { once } from "node:events";
import { existsSync } from "node:fs";
import { connect } from "node:net";
import { splitEndpoint } from "../../crds/shared/address.ts";
import { DEFAULT_DATA_DIR, IS_KUBECTL_PLUGIN } from "../defaults.ts";
import { CliError, printable } from "../output.ts";
import { runningIn } from "../up/data-dir.ts";
import { dialable } from "../up/ports.ts";
import { type AdminEndpoint, callAdmin, type FoundPools, type RunningPool } from "./admin.ts";
import type { ClusterOptions } from "./cluster.ts";

/** The options of every command that acts on something that runs. */
export interface FindOptions extends ClusterOptions {
  admin?: string;
  dataDir?: string;
  name?: string;
  output: "text" | "json";
}

function direct(name: string, admin: string | undefined): AdminEndpoint {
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

async function findAt(admin: string): Promise<FoundPools> {
  const address = admin.replace(/^http:\/\/|\/$/g, "").replace(/^:?(?=\d+$)/, "127.0.0.1:");
  if (!/^[^/\s]+:\d+$/.test(address)) throw new CliError("--admin takes an address and a port, such as 127.0.0.1:9090");
  const refuse = (cause: string): never => {
    throw new CliError(printable(`no replica answers at ${address}: ${cause}`));
  };
  const { body } = await callAdmin<Partial<Omit<RunningPool, "replicas">> & { replica?: string }>(
    direct(address, address),
    "/status",
  ).catch(({ message }: Error) => refuse(message));
  const { kind, name = "", namespace = "", replica } = body;
  if (!replica) return refuse("it is some other server; give the admin listener's port");
  if (!kind) return refuse("it has no configuration yet");
  return { where: `at ${address}`, pools: [{ kind, name, namespace, replicas: [direct(replica, address)] }] };
}

function findUnderUp(dataDir: string, namespace: string | undefined): FoundPools {
  const running = runningIn(dataDir);
  if (running.length === 0) {
    throw new CliError(
      `\`spindrift up\` is not running from ${dataDir}; start it, or give -n or --context for a cluster`,
    );
  }
  const pools = running
    .filter((record) => record.namespace === (namespace ?? record.namespace))
    .map((record) => ({ ...record, replicas: record.replicas.map(({ name, admin }) => direct(name, admin)) }));
  return { where: "under spindrift up", pools };
}

/** Where `up` has ever run, only a flag reaches a cluster, so that a purge meant for a laptop never lands there. */
async function findAnywhere(options: FindOptions): Promise<FoundPools> {
  const { admin, dataDir, namespace, context, kubeconfig } = options;
  if (admin !== undefined) return findAt(admin);
  const meansCluster = (namespace ?? context ?? kubeconfig) !== undefined || IS_KUBECTL_PLUGIN;
  if (dataDir !== undefined || (!meansCluster && existsSync(DEFAULT_DATA_DIR))) {
    return findUnderUp(dataDir ?? DEFAULT_DATA_DIR, namespace);
  }
  return (await import("./cluster.ts")).findInCluster(options);
}

/** What runs under that name, or all that runs. Refuses if that is nothing. */
export async function findPools(options: FindOptions, kind?: RunningPool["kind"]): Promise<FoundPools> {
  const { where, pools: all } = await findAnywhere(options);
  const pools = all.filter((pool) => pool.kind === (kind ?? pool.kind) && pool.name === (options.name ?? pool.name));
  if (pools.length > 0) return { where, pools };
  const wanted = [kind ?? "CacheSite or Redirector", options.name].filter(Boolean).join(" ");
  const others = all.length > 0 ? `; there is ${all.map((pool) => `${pool.kind} ${pool.name}`).join(", ")}` : "";
  throw new CliError(printable(`no ${wanted} runs ${where}${others}`));
}

export async function findPool(
  options: FindOptions,
  kind: RunningPool["kind"],
): Promise<RunningPool & { where: string }> {
  const { where, pools } = await findPools(options, kind);
  if (pools.length === 1) return { ...pools[0]!, where };
  const names = [...new Set(pools.map(({ name }) => name))];
  const choice = names.length > 1 ? `--name ${names.join(" or ")}` : "--data-dir and -n";
  throw new CliError(printable(`more than one ${kind} runs ${where}; give ${choice}`));
}
