import { setMaxListeners } from "node:events";
import { readFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { isIPv6 } from "node:net";
import { join } from "node:path";
import { CONFIG_DIR, CREDENTIALS_DIR, DATA_DIR, DRAIN_GRACE_SECONDS, POD_VARIABLES } from "../../../crds/pod-layout.ts";
import { type ApiServerConnection, createKubernetesClient } from "../../../crds/shared/kubernetes-client.ts";
import { createLogger } from "../logger.ts";
import type { Host } from "./host.ts";
import { createBundleFeed } from "./kubernetes/bundles.ts";
import { followConfiguration } from "./kubernetes/configuration.ts";
import { followMembers } from "./kubernetes/members.ts";
import type { PodInfo } from "./kubernetes/pod.ts";

/** The host of a sidecar in a pod that the operator planned. */
export function createKubernetesHost(pod: PodInfo = thisPod()): Host {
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
    watchBundle(onChange) {
      feed = createBundleFeed(pod, onChange);
      running.push(followConfiguration(pod, feed.offer, stop.signal));
    },
    watchMembers: (onChange) => void running.push(followMembers(pod, onChange, stop.signal)),
    report: (report) => feed?.reported(report),
    async close() {
      stop.abort();
      await Promise.all(running);
      pod.api.close();
    },
  };
}

function thisPod(): PodInfo {
  const name = requiredEnv(POD_VARIABLES.pod);
  return {
    name,
    namespace: readFileSync(join(CREDENTIALS_DIR, "namespace"), "utf8"),
    objectsName: requiredEnv(POD_VARIABLES.objects),
    shape: requiredEnv(POD_VARIABLES.shape),
    configDir: CONFIG_DIR,
    dataDir: DATA_DIR,
    api: createKubernetesClient(inCluster()),
    log: createLogger(name),
  };
}

function inCluster(): ApiServerConnection {
  const host = requiredEnv("KUBERNETES_SERVICE_HOST");
  const read = (file: string): Promise<string> => readFile(join(CREDENTIALS_DIR, file), "utf8");
  return {
    server: `https://${isIPv6(host) ? `[${host}]` : host}:${requiredEnv("KUBERNETES_SERVICE_PORT")}`,
    credentials: async () => ({
      ca: await read("ca.crt"),
      headers: { authorization: `Bearer ${await read("token")}` },
    }),
  };
}

function requiredEnv(name: string): string {
  const value = process.env[name];
  if (value) return value;
  throw new Error(
    `${name} is not set: a sidecar runs in a pod that the operator made; elsewhere, use \`spindrift up\``,
  );
}
