import type { RequestOptions } from "node:https";
import { KubeConfig } from "@kubernetes/client-node";
import type { ApiServerConnection } from "../../crds/shared/kubernetes-client.ts";

export interface OperatorConnection extends ApiServerConnection {
  config: KubeConfig;
  /** Where the Lease goes. */
  namespace: string;
}

/** The pod's service account, or outside a cluster the user's kubeconfig. */
export function defaultConnection(): OperatorConnection {
  const config = new KubeConfig();
  config.loadFromDefault();
  const cluster = config.getCurrentCluster();
  if (!cluster?.server.startsWith("https:")) {
    throw new Error(
      "found no cluster: run the operator in a pod, or set KUBECONFIG; with no cluster, use `spindrift up`",
    );
  }
  return {
    config,
    server: cluster.server.replace(/\/$/, ""),
    namespace: config.getContextObject(config.getCurrentContext())?.namespace ?? "default",
    async credentials() {
      const options: RequestOptions = {};
      await config.applyToHTTPSOptions(options);
      const { ca, cert, key, headers, servername, rejectUnauthorized = true } = options;
      return { ca, cert, key, headers, rejectUnauthorized, ...(servername && { servername }) };
    },
  };
}
