import { setMaxListeners } from "node:events";
import { readFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { isIPv6 } from "node:net";
import { join } from "node:path";
import { type Logger, pino } from "pino";
import { CONFIG_DIR, CREDENTIALS_DIR, DATA_DIR, DRAIN_GRACE_SECONDS, POD_VARIABLES } from "../../../crds/pod-layout.ts";
import { type ApiServerConnection, createKubernetesClient } from "../../../crds/shared/kubernetes-client.ts";
import type { Host } from "./host.ts";
import { createBundleFeed } from "./kubernetes/bundles.ts";
import { followConfiguration } from "./kubernetes/configuration.ts";
import { followMembers } from "./kubernetes/members.ts";
import type { Pod } from "./kubernetes/pod.ts";

/** The host of a sidecar in a pod that the operator planned. */
export function createKubernetesHost(pod: Pod = thisPod()): Host {
  const stop = new AbortController();
  setMaxListeners(0, stop.signal);
  const running: Promise<void>[] = [];
  let feed: ReturnType<typeof createBundleFeed> | undefined;
  return {
    replica: pod.name,
    bindAddress: undefined,
    dataDir: pod.dataDir,
    drainGraceMs: DRAIN_GRACE_SECONDS * 1000,
    portFor: (_name, declared) => declared,
    watchBundle(take) {
      feed = createBundleFeed(pod, take);
      running.push(followConfiguration(pod, feed.offer, stop.signal));
    },
    watchMembers: (take) => void running.push(followMembers(pod, take, stop.signal)),
    report: (report) => feed?.reported(report),
    async close() {
      stop.abort();
      await Promise.all(running);
      pod.api.close();
    },
  };
}

function thisPod(): Pod {
  const name = variable(POD_VARIABLES.pod);
  const log: Logger = pino(
    {
      base: { replica: name },
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
    },
    process.stderr,
  );
  return {
    name,
    namespace: readFileSync(join(CREDENTIALS_DIR, "namespace"), "utf8"),
    objectsName: variable(POD_VARIABLES.objects),
    shape: variable(POD_VARIABLES.shape),
    configDir: CONFIG_DIR,
    dataDir: DATA_DIR,
    api: createKubernetesClient(inCluster()),
    log,
  };
}

function inCluster(): ApiServerConnection {
  const host = variable("KUBERNETES_SERVICE_HOST");
  const read = (file: string): Promise<string> => readFile(join(CREDENTIALS_DIR, file), "utf8");
  return {
    server: `https://${isIPv6(host) ? `[${host}]` : host}:${variable("KUBERNETES_SERVICE_PORT")}`,
    credentials: async () => ({
      ca: await read("ca.crt"),
      headers: { authorization: `Bearer ${await read("token")}` },
    }),
  };
}

function variable(name: string): string {
  const value = process.env[name];
  if (value) return value;
  throw new Error(
    `${name} is not set: a sidecar runs in a pod that the operator made; elsewhere, use \`spindrift up\``,
  );
}
