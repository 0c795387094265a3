import { LRUCache } from "lru-cache";
import type { Request } from "../http/request.ts";
import type { Response } from "../http/response.ts";
import { portOf } from "../http/scope.ts";
import type { Backend } from "../upstream/backend.ts";
import { DrainingBackends } from "../upstream/draining.ts";
import { UpstreamFailure } from "../upstream/failure.ts";
import { createHttpBackend, type HttpBackendDependencies } from "../upstream/http1/backend.ts";
import type { HttpBackendSettings } from "../upstream/settings.ts";
import type { UpstreamRequest } from "../upstream/upstream.ts";

/** A destination that is evicted finishes its requests and tunnels, and then closes its connections. */
const MAX_ENTRIES = 1024;

/** The servers that clients have asked for, each with connections of its own. */
export class Destinations {
  readonly #deps: Omit<HttpBackendDependencies, "resolver">;
  readonly #draining = new DrainingBackends();
  readonly #servers = new LRUCache<string, Backend>({
    max: MAX_ENTRIES,
    dispose: (server) => this.#draining.add(server),
  });
  #settings: HttpBackendSettings | undefined;

  constructor(deps: Omit<HttpBackendDependencies, "resolver">) {
    this.#deps = deps;
  }

  get size(): number {
    return this.#servers.size;
  }

  /** `settings` are those for an https destination. A change of them drains every destination. */
  configure(settings: HttpBackendSettings | undefined): void {
    if (JSON.stringify(settings) !== JSON.stringify(this.#settings)) this.#servers.clear();
    this.#settings = settings;
  }

  /** The addresses are part of the key, so no request reuses a connection to one that it may not reach. */
  async fetch(request: Request, outgoing: UpstreamRequest, addresses: readonly string[]): Promise<Response> {
    const settings = this.#settings;
    if (!settings) throw new UpstreamFailure("shutting-down");
    const isSecure = request.scheme === "https" && outgoing.method !== "CONNECT";
    const url = `${isSecure ? "https" : "http"}://${request.host}:${portOf(request)}`;
    if (addresses.length === 0 || !URL.canParse(url)) throw new UpstreamFailure("origin-unresolved");
    const key = `${url} ${addresses.toSorted().join()}`;
    let server = this.#servers.get(key);
    if (!server) {
      server = createHttpBackend(
        { ...settings, url, tls: isSecure ? settings.tls : undefined, role: "destination" },
        { ...this.#deps, resolver: async () => [...addresses] },
      );
      this.#servers.set(key, server);
    }
    return server.fetch(request, outgoing);
  }

  close(): Promise<void> {
    this.configure(undefined);
    return this.#draining.abort();
  }
}
