import type { RequestOptions } from "node:https";
import { KubeConfig } from "@kubernetes/client-node";
import type { ApiServerConnection } from "../crds/shared/kubernetes-client.ts";

/** The pod's service account, or outside a cluster the user's kubeconfig. `namespace` is where the Lease goes. */
export function defaultConnection(): ApiServerConnection & { namespace: string } {
  const config = new KubeConfig();
  config.loadFromDefault();
  const server = config.getCurrentCluster()?.server;
  if (!server?.startsWith("https:")) {
    throw new Error(
      "found no cluster: run the operator in a pod, or set KUBECONFIG; with no cluster, use `spindrift up`",
    );
  }
  return {
    server,
    namespace: config.getContextObject(config.getCurrentContext())?.namespace ?? "default",
    async credentials() {
      const options: RequestOptions = {};
      await config.applyToHTTPSOptions(options);
      const { ca, cert, key, headers, rejectUnauthorized = true } = options;
      const servername = config.getCurrentCluster()?.tlsServerName;
      return { ca, cert, key, headers, rejectUnauthorized, ...(servername && { servername }) };
    },
  };
}
