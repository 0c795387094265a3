import { setTimeout as sleep } from "node:timers/promises";
import type { SiteConfig } from "../crds/rendered.ts";
import { routeExplain } from "./admin/explain.ts";
import { createFrontDoor } from "./door/front-door.ts";
import { createEsi } from "./esi/esi.ts";
import { problemResponse } from "./message/local-response.ts";
import { createDatabases } from "./origin/database/databases.ts";
import { createUpstream } from "./origin/origins.ts";
import { createOutbound, type OutboundOptions } from "./outbound.ts";
import type { Context, Part } from "./part.ts";
import { createPool, type PoolOptions } from "./pool/create.ts";
import { createWarmer } from "./pool/warm/warmer.ts";
import { createReplication } from "./replication/create.ts";
import { Links } from "./replication/link.ts";
import { createCrossing } from "./replication/purge/crossing.ts";
import { createStrategies } from "./replication/strategy/strategies.ts";
import type { Role } from "./role.ts";
import { createCache, type Cache } from "./serve/cache.ts";
import { createStore } from "./store/tiers.ts";

type SiteOptions = Pick<PoolOptions, "route"> & Pick<OutboundOptions, "network">;

/** One replica of a site. A request goes from the door to the cache, which asks the store, the pool, then upstream. */
export function createSite(context: Context, { route, network }: SiteOptions = {}): Role<SiteConfig> {
  const store = createStore(context);
  const origins = createUpstream(context, { submit: (orders) => pool.submit(orders) });
  const links = new Links(context.log);
  const pool = createPool(context, { store, lender: () => cache, route });
  const crossing = createCrossing(pool.purging, links);
  const outbound = createOutbound(context, {
    origins,
    network,
    pool,
    rehearse: (rehearsal) => rehearse(rehearsal),
    explain: (request) => cache.explain(request),
    serve: (request) => esi.serve(request),
  });
  const replication = createReplication(context, {
    links,
    origins: outbound.upstream,
    pool,
    store,
    cache: () => cache,
    handler: (request) => pool.intercept(request) ?? outbound.intercept(request) ?? esi.serve(request),
    inner: () => inner,
    outer: () => outer,
  });
  const strategies = createStrategies(context, {
    store,
    pool,
    links,
    upstream: replication.upstream,
    policy: () => cache.policy(),
    requestFor(url, headers) {
      const request = rehearse({ method: "GET", url, headers, skipAccess: true });
      return "proxyError" in request ? undefined : request;
    },
  });
  const { adaptive } = strategies;
  const { purges, peers } = pool;
  const cache: Cache = createCache(context, { store, upstream: adaptive.upstream, purges, peers }, adaptive);
  const databases = createDatabases({ store, serve: cache.serve });
  const esi = createEsi(context, {
    store,
    serve: (request) => databases.intercept(request) ?? cache.serve(request),
    admit: (page, target) => replication.admitFragment(target, (outward) => door.admitFragment(page, outward)),
    policy: cache.policy,
    partition: replication.upstream.partition,
  });
  const door = createFrontDoor(context, replication.serve, { ...replication.hooks, proxyFor: outbound.proxyFor });
  const rehearse: typeof door.rehearse = (rehearsal) => {
    const visit = door.rehearse(rehearsal);
    return "proxyError" in visit ? visit : replication.rehearse(visit, rehearsal.skipAccess === true);
  };
  const warmer = createWarmer(context, {
    isChosen: () => pool.isChosenFor("warming"),
    visit(url, headers) {
      const request = rehearse({ method: "GET", url, headers, skipAccess: true });
      return "proxyError" in request ? problemResponse(request) : cache.serve(request);
    },
  });
  const inner: Part[] = [store, origins, pool, ...outbound.parts, crossing, cache, databases, esi, strategies];
  const outer: Part[] = [door, warmer];

  return {
    configure: replication.configure,

    async start() {
      await pool.start();
      await replication.start();
      await crossing.start();
      await strategies.start();
      await door.open();
    },

    addresses: () => ({ listeners: door.addresses(), peer: pool.address() }),

    status: () => ({
      traffic: door.status(),
      entrance: door.entranceStatus(),
      cache: cache.status?.(),
      store: store.status?.(),
      origins: origins.status?.(),
      ...outbound.status(),
      pool: pool.status?.(),
      ...replication.status(),
      warm: warmer.status(),
    }),

    routes(admin) {
      pool.routes(admin);
      outbound.keepFrom(admin.server);
      const { replica } = context.host;
      routeExplain(admin, {
        replica,
        rehearse(rehearsal) {
          const request = rehearse(rehearsal);
          return "proxyError" in request ? request : databases.rehearse(request);
        },
        lookUp: outbound.lookUp,
        explain: cache.explain,
        ownerOf: pool.ownerOf,
        adaptation: adaptive.explain,
      });
    },

    async drain(graceMs) {
      await Promise.all([door.drain(graceMs), pool.leave(), sleep(graceMs).then(replication.leave)]);
      await crossing.stop();
      for (const part of [...inner, replication, ...outer].toReversed()) await part.close?.();
    },
  };
}
