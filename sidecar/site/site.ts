import { setTimeout as sleep } from "node:timers/promises";
import type { SiteConfig } from "../../crds/rendered.ts";
import { routeExplain } from "../admin/explain.ts";
import { createDatabases } from "../database/databases.ts";
import { createEsi } from "../esi/esi.ts";
import { createFrontDoor } from "../filters/front-door.ts";
import { problemResponse } from "../http/local-response.ts";
import { createOrigins } from "../origin/origins.ts";
import { createOutbound, type OutboundOptions } from "../outbound.ts";
import { createPool, type PoolOptions } from "../pool/create.ts";
import { createReplication } from "../replication/create.ts";
import { SiteLinks } from "../replication/link/links.ts";
import { createPurgeBridge } from "../replication/purge/bridge.ts";
import type { Component, Context } from "../runtime/component.ts";
import type { Role } from "../runtime/role.ts";
import { type Cache, createCache } from "../serve/cache.ts";
import { createStore } from "../store/tiers.ts";
import { createStrategies } from "../strategy/strategies.ts";
import { createWarmer } from "../warm/warmer.ts";

type SiteOptions = Pick<PoolOptions, "route"> & Pick<OutboundOptions, "network">;

/** One replica of a site. A request goes from the door to the cache, which asks the store, the pool, then upstream. */
export function createSite(context: Context, { route, network }: SiteOptions = {}): Role<SiteConfig> {
  const store = createStore(context);
  const origins = createOrigins(context, { submit: (orders) => pool.submit(orders) });
  const links = new SiteLinks(context.log);
  const pool = createPool(context, { store, lender: () => cache, route });
  const crossing = createPurgeBridge(pool.purging, links);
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
  const inner: Component[] = [store, origins, pool, ...outbound.parts, crossing, cache, databases, esi, strategies];
  const outer: Component[] = [door, warmer];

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
