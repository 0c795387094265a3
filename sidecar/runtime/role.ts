import type { FastifyInstance } from "fastify";
import type { Bundle, RenderedConfig } from "../../crds/rendered.ts";

/** What a sidecar runs as: a replica of a site or of a Redirector. */
export interface Role<Config extends RenderedConfig = RenderedConfig> {
  /** Takes the first configuration or a later one. If it throws, nothing has changed. */
  configure(bundle: Bundle<Config>): Promise<void>;
  /** Resolves once the replica should get clients. Called once, after the first configuration. */
  start(): Promise<void>;
  /** Where it listens, as `address:port`. */
  addresses(): { listeners: Record<string, string>; peer?: string };
  /** Joins the sidecar's `/status`. */
  status(): Record<string, unknown>;
  /** Adds its own routes to the admin listener. */
  routes?(admin: FastifyInstance): void;
  /** Serves for `graceMs` more while asking clients to leave, finishes what is in flight, then stops. */
  drain(graceMs: number): Promise<void>;
}
