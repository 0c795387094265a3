import { LRUCache } from "lru-cache";
import type { Request } from "../message/request.ts";
import type { Response } from "../message/response.ts";
import { portOf } from "../message/scope.ts";
import { Failure } from "../origin/failure.ts";
import type { Source } from "../origin/origin.ts";
import { Retirement } from "../origin/retirement.ts";
import type { Ask } from "../origin/upstream.ts";
import type { WebSettings } from "../origin/web/settings.ts";
import { createWebServer, type Surroundings } from "../origin/web/web-server.ts";

/** One that is pushed out finishes its requests and tunnels, and keeps no connection for more. */
const REMEMBERED = 1024;

/** The servers that clients have asked for, each with connections of its own. */
export class Destinations {
  readonly #surroundings: Omit<Surroundings, "resolver">;
  readonly #retirement = new Retirement();
  readonly #servers = new LRUCache<string, Source>({
    max: REMEMBERED,
    dispose: (server) => this.#retirement.add(server),
  });
  #settings: WebSettings | undefined;

  constructor(surroundings: Omit<Surroundings, "resolver">) {
    this.#surroundings = surroundings;
  }

  get size(): number {
    return this.#servers.size;
  }

  /** `settings` are those of an https destination. */
  configure(settings: WebSettings | undefined): void {
    if (JSON.stringify(settings) !== JSON.stringify(this.#settings)) this.#servers.clear();
    this.#settings = settings;
  }

  /** The addresses are part of the key, so no request reuses a connection to one that it may not reach. */
  async fetch(request: Request, ask: Ask, addresses: readonly string[]): Promise<Response> {
    const settings = this.#settings;
    if (!settings) throw new Failure("shutting-down");
    const isSecure = request.scheme === "https" && ask.method !== "CONNECT";
    const url = `${isSecure ? "https" : "http"}://${request.host}:${portOf(request)}`;
    if (addresses.length === 0 || !URL.canParse(url)) throw new Failure("origin-unresolved");
    const key = `${url} ${addresses.toSorted().join()}`;
    let server = this.#servers.get(key);
    if (!server) {
      server = createWebServer(
        { ...settings, url, tls: isSecure ? settings.tls : undefined, role: "destination" },
        { ...this.#surroundings, resolver: async () => [...addresses] },
      );
      this.#servers.set(key, server);
    }
    return server.fetch(request, ask);
  }

  close(): Promise<void> {
    this.configure(undefined);
    return this.#retirement.abort();
  }
}
