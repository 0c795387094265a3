import type { SiteConfig } from "../crds/rendered.ts";
import { createFrontDoor } from "./door/front-door.ts";
import { problemResponse } from "./message/local-response.ts";
import { createUpstream } from "./origin/origins.ts";
import { configure, type Context } from "./part.ts";
import { createPool, type PoolOptions } from "./pool/create.ts";
import { createWarmer } from "./pool/warm/warmer.ts";
import type { Role } from "./role.ts";
import { createCache, type Cache } from "./serve/cache.ts";
import { createStore } from "./store/tiers.ts";

/** One replica of a site. A request goes from the door to the cache, which asks the store, the pool, then upstream. */
export function createSite(context: Context, { route }: Pick<PoolOptions, "route"> = {}): Role<SiteConfig> {
  const store = createStore(context);
  const upstream = createUpstream(context);
  const pool = createPool(context, { store, lender: () => cache, route });
  const cache: Cache = createCache(context, { store, upstream, purges: pool.purges, peers: pool.peers }, { choose: (_request, choices) => choices.Ttl });
  const door = createFrontDoor(context, (request) => pool.intercept(request) ?? cache.serve(request));
  const warmer = createWarmer(context, {
    isChosen: () => pool.isChosenFor("warming"),
    visit(url, headers) {
      const request = door.rehearse({ method: "GET", url, headers, skipAccess: true });
      return "proxyError" in request ? problemResponse(request) : cache.serve(request);
    },
  });
  const parts = [store, upstream, pool, cache, door, warmer];

  return {
    configure: (bundle) => configure(parts, bundle),

    async start() {
      await pool.start();
      await door.open();
    },

    addresses: () => ({ listeners: door.addresses(), peer: pool.address() }),

    status: () => ({
      traffic: door.status?.(),
      cache: cache.status?.(),
      store: store.status?.(),
      origins: upstream.status?.(),
      pool: pool.status?.(),
      warm: warmer.status(),
    }),

    routes(admin) {
      pool.routes(admin);
    },

    async drain(graceMs) {
      await Promise.all([door.drain(graceMs), pool.leave()]);
      for (const part of parts.toReversed()) await part.close?.();
    },
  };
}
