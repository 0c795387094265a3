import type { Logger } from "pino";
import type { KubernetesClient } from "../../../../crds/shared/kubernetes-client.ts";

/** What a sidecar knows of the pod that it runs in. */
export interface PodInfo {
  name: string;
  namespace: string;
  /** The name of its ConfigMap, its Secret and its Service. */
  objectsName: string;
  shape: string;
  configDir: string;
  dataDir: string;
  api: KubernetesClient;
  log: Logger;
}

/** Logs the first failure of a watch and its recovery, and none of the retries between. */
export function outageLog({ log }: PodInfo, what: string): { failed(error: unknown): void; recovered(): void } {
  let isOut = false;
  return {
    failed(error) {
      if (!isOut) log.warn({ cause: String(error) }, `cannot watch ${what}; going on with what was last seen`);
      isOut = true;
    },
    recovered() {
      if (isOut) log.info(`watching ${what} again`);
      isOut = false;
    },
  };
}
