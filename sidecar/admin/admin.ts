import type { AddressInfo } from "node:net";
import fastify, { type FastifyInstance } from "fastify";
import { ADMIN_PORT } from "../../crds/rendered.ts";
import { formatEndpoint } from "../http/address.ts";
import type { Context } from "../runtime/component.ts";
import { statusPageRoutes } from "./page/routes.ts";

interface AdminSource {
  isReady(): boolean;
  status(): Record<string, unknown>;
  routes(admin: FastifyInstance): void;
}

export interface Admin {
  address: string;
  close(): Promise<void>;
}

/** The listener for probes, metrics and people. It never takes the PROXY protocol or a site's access rules. */
export async function startAdmin({ host, metrics }: Context, source: AdminSource): Promise<Admin> {
  const admin = fastify({ forceCloseConnections: true, requestTimeout: 30_000 });
  admin.addHook("onRequest", async (_request, reply) => {
    reply.header("Cache-Control", "no-store").header("X-Content-Type-Options", "nosniff");
  });
  admin.get("/healthz", async () => "ok\n");
  admin.get("/readyz", async (_request, reply) => (source.isReady() ? "ready\n" : reply.code(503).send("not ready\n")));
  admin.get("/metrics", async (_request, reply) => reply.type(metrics.contentType).send(await metrics.metrics()));
  admin.get("/status", async () => source.status());
  statusPageRoutes(admin, () => source.status());
  source.routes(admin);

  await admin.ready();
  // Fastify's own listen has no way to ask for every address of whichever families the machine has.
  await new Promise<void>((resolve, reject) => {
    admin.server.once("error", reject).listen(host.portFor("admin", ADMIN_PORT), host.bindAddress, resolve);
  });
  const { address, port } = admin.server.address() as AddressInfo;
  return {
    address: formatEndpoint(address, port),
    async close() {
      admin.server.close().closeAllConnections();
    },
  };
}
