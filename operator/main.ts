import { randomBytes } from "node:crypto";
import { setMaxListeners } from "node:events";
import { hostname } from "node:os";
import { fastify } from "fastify";
import { pino } from "pino";
import { z } from "zod";
import { ADMIN_PORT } from "../crds/rendered.ts";
import { createKubernetesClient } from "../crds/shared/kubernetes-client.ts";
import { createObjectClient } from "./api/client.ts";
import { defaultConnection } from "./api/kubeconfig.ts";
import { runController } from "./controller.ts";
import { type LeaderTerm, LEASE_TIMEOUT_MS, runLeaderElection } from "./leader-election.ts";
import { createOperatorMetrics } from "./metrics.ts";
import type { NetworkIsolation } from "./plan/objects.ts";
import type { SidecarImage } from "./plan/pod.ts";
import { createClusterCache } from "./watch/cluster-cache.ts";

export interface OperatorOptions extends SidecarImage {
  /** Absent or empty: the whole cluster. */
  namespaces?: string[];
  /** Turns NetworkPolicies on: a JSON list of the peers that may reach the pods' admin listeners. */
  networkPolicyAdminFrom?: string;
  logLevel?: string;
}

const LEASE_NAME = "spindrift-operator";

/** Watches at once, reconciles while it holds the Lease, and resolves after SIGTERM or SIGINT. */
export async function runOperator(options: OperatorOptions): Promise<void> {
  const { image, imagePullPolicy, imagePullSecrets, namespaces = [], logLevel = "info" } = options;
  const settings = { image, imagePullPolicy, imagePullSecrets, isolation: isolationOf(options.networkPolicyAdminFrom) };
  const log = pino({
    level: logLevel,
    base: undefined,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (level) => ({ level }) },
  });

  const connection = defaultConnection();
  const metrics = createOperatorMetrics();
  const watcher = createKubernetesClient(connection, metrics.countRequest);
  const newClient = createObjectClient.bind(undefined, connection, metrics.countRequest);
  const cache = createClusterCache(watcher, newClient(), namespaces, log);

  const admin = fastify({ forceCloseConnections: true })
    .get("/healthz", () => "ok\n")
    .get("/readyz", (_, reply) => (cache.isSynced() ? "ok\n" : reply.code(503).send("not yet listed\n")))
    .get("/metrics", async (_, reply) =>
      reply.type(metrics.registry.contentType).send(await metrics.registry.metrics()),
    );
  await admin.listen({ port: ADMIN_PORT, host: "::" }).catch(() => admin.listen({ port: ADMIN_PORT, host: "0.0.0.0" }));

  const stop = new AbortController();
  setMaxListeners(0, stop.signal);
  for (const signal of ["SIGTERM", "SIGINT"]) process.once(signal, () => stop.abort());
  const identity = `${hostname()}_${randomBytes(4).toString("hex")}`;
  const client = newClient({ timeoutMs: LEASE_TIMEOUT_MS });
  const lead = (term: LeaderTerm) =>
    runController({ client: newClient({ term }), cache, settings, metrics, log }, term);
  const election = { client, log, identity, lead, namespace: connection.namespace, name: LEASE_NAME };
  log.info({ identity, namespaces, image }, "standing by");
  await Promise.all([cache.run(stop.signal), runLeaderElection(election, stop.signal)]);
  watcher.close();
  await admin.close();
}

function isolationOf(json: string | undefined): NetworkIsolation | undefined {
  if (json === undefined) return undefined;
  try {
    return { adminFrom: z.array(z.looseObject({})).min(1).parse(JSON.parse(json)) };
  } catch {
    throw new Error('--network-policy takes a JSON list of NetworkPolicy peers, such as [{"namespaceSelector":{}}]');
  }
}
