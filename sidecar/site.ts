import type { SiteConfig } from "../crds/rendered.ts";
import { createFrontDoor } from "./door/front-door.ts";
import { createUpstream } from "./origin/origins.ts";
import { configure, type Context } from "./part.ts";
import { createPool, type PoolOptions } from "./pool/create.ts";
import type { Role } from "./role.ts";
import { createCache, type Cache } from "./serve/cache.ts";
import { createStore } from "./store/tiers.ts";

/** One replica of a site. A request goes from the door to the cache, which asks the store, the pool, then upstream. */
export function createSite(context: Context, { route }: Pick<PoolOptions, "route"> = {}): Role<SiteConfig> {
  const store = createStore(context);
  const upstream = createUpstream(context);
  const pool = createPool(context, { store, lender: () => cache, route });
  const cache: Cache = createCache(context, { store, upstream, purges: pool.purges, peers: pool.peers });
  const door = createFrontDoor(context, (request) => pool.intercept(request) ?? cache.serve(request));
  const parts = [store, upstream, pool, cache, door];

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
