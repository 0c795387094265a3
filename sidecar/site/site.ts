import type { AddressInfo } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import type { Bundle, SiteConfig } from "../../crds/rendered.ts";
import { routeExplain } from "../admin/explain.ts";
import { CurrentPolicy } from "../cache/current-policy.ts";
import { Databases } from "../database/databases.ts";
import { Admission } from "../filters/admission.ts";
import { type ProxyRules, SiteFilters } from "../filters/site-filters.ts";
import type { Network } from "../forward/forward.ts";
import type { DeclaredPorts } from "../http/authority.ts";
import type { Handler } from "../http/request.ts";
import { createHttpServer } from "../listen/server.ts";
import { createOrigins } from "../origin/origins.ts";
import { createPoolClient } from "../pool/client.ts";
import { PeerTls } from "../pool/peer-tls.ts";
import { createPoolServer } from "../pool/server.ts";
import { routePurge } from "../purge/api/admin-route.ts";
import { createPurgeApi } from "../purge/api/api.ts";
import { createHtcpPort } from "../purge/api/htcp.ts";
import { createPurges } from "../purge/purges.ts";
import { PurgeService } from "../purge/service.ts";
import type { PeerDial } from "../purge/sync/transport.ts";
import { SiteLinks } from "../replication/link/links.ts";
import { publishReplicationMetrics, type ReplicationReport } from "../replication/metrics.ts";
import { createPurgeBridge } from "../replication/purge/bridge.ts";
import type { Context } from "../runtime/component.ts";
import { Configurator } from "../runtime/configurator.ts";
import type { Role } from "../runtime/role.ts";
import { createCache } from "../serve/cache.ts";
import { memoryGuard } from "../serve/memory-guard.ts";
import { createStore } from "../store/tiers.ts";
import { createAdaptive } from "../strategy/adaptive/adaptive.ts";
import { createInvalidate } from "../strategy/invalidate/invalidate.ts";
import { createTelemetry } from "../telemetry/telemetry.ts";
import { LoopDetection } from "../upstream/loop-detection.ts";
import { currentUpstream } from "../upstream/upstream.ts";
import { createWarmer } from "../warm/warmer.ts";
import { createRequestHandler } from "./handler.ts";
import {
  esiOnDemand,
  forwardProxyOnDemand,
  hierarchyOnDemand,
  homeOnDemand,
  queryServerOnDemand,
  remoteOnDemand,
} from "./optional-features.ts";
import { admissionPath, contentPath, missPath, requestPath, responsePath } from "./pipeline.ts";

/** What a test may put in the place of the real network. */
interface SiteOptions {
  /** Gives the address to connect to for a peer's address. */
  route?(address: string): string;
  /** Resolves and dials hosts in Forward mode. */
  network?: Network;
}

/**
 * One replica of a site. Components are built from the origins towards the listeners, each from those before it, and
 * are configured in the same order. `pipeline.ts` gives the order in which a request meets them.
 */
export function createSite(
  context: Context,
  { route = (address) => address, network = {} }: SiteOptions = {},
): Role<SiteConfig> {
  const config = new Configurator();
  // Ports are known only once they are bound, so the listeners record them here.
  const declaredPorts: DeclaredPorts = new Map();
  const adminPorts = new Set<number>();

  // What is stored, and what decides whether it may be used.
  const store = config.add(createStore(context));
  const policy = config.add(new CurrentPolicy());
  const peerTls = config.add(new PeerTls());
  const dialPeer: PeerDial = (address) => peerTls.dial(route(address));
  const purgeService = config.add(new PurgeService(context, dialPeer));
  const purges = createPurges(context, purgeService);
  const pool = config.add(createPoolClient(context, purgeService, dialPeer));
  const links = new SiteLinks(context.log);
  const purgeBridge = config.add(createPurgeBridge(purgeService, links));
  const replication = { links, store, purges, purgeService, pool };

  // Where a miss goes.
  const origins = config.add(createOrigins(context, { submit: purges.submit }));
  const hierarchy = config.add(hierarchyOnDemand(context, purges));
  const forward = config.add(
    forwardProxyOnDemand(context, network, {
      isNeverDirect: (request) => hierarchy.current?.isNeverDirect(request) ?? false,
      adminPorts,
    }),
  );
  const loops = config.add(new LoopDetection());
  const remote = config.add(remoteOnDemand(context, { ...replication, loops, reapplyConfig: () => config.reapply() }));
  const adaptive = config.add(createAdaptive(context, { policy, purges, pool, links }));
  const fetching = { memoryGuard: memoryGuard(store), adaptive, loops, remote, forward, hierarchy, origins };
  const upstream = currentUpstream(config.derive(() => missPath(fetching)));

  // The cache, and who gets to it.
  const cache = config.add(
    createCache(context, { store, policy, purges, peers: pool.peers, upstream, adaptive, loops }),
  );
  const databases = config.add(new Databases(store));
  const content = config.derive(() => contentPath({ databases, cache }));
  const proxyRulesFor = async (bundle: Bundle<SiteConfig>): Promise<ProxyRules | undefined> =>
    (await forward.loadFor(bundle))?.rulesFor(bundle);
  const filters = config.add(new SiteFilters(context, { declaredPorts, proxyRulesFor }));
  const requestFilter = config.derive(() => admissionPath({ filters, remote }));
  const admission = new Admission(filters, requestFilter);

  // What uses the cache: other replicas, sites and caches, ESI, and background work.
  const poolServer = config.add(createPoolServer(context, { ...replication, tls: peerTls, cache }));
  const home = config.add(homeOnDemand(context, replication, cache));
  const linkServer = config.derive(() => home.current?.linkServer ?? remote.current?.backup?.linkServer);
  const queryServer = config.add(queryServerOnDemand(context, hierarchy, { pool, cache, admission, forward }));
  const purgeApi = config.add(createPurgeApi(purges, policy.urlsOf));
  const htcpQueries = config.derive(() => queryServer.current?.htcpHandler);
  const htcp = config.add(createHtcpPort(context, purgeApi, htcpQueries));
  const serve: Handler = (request) => content.current(request);
  const esi = config.add(esiOnDemand(context, { store, policy, admission, serve, partition: upstream.partition }));
  const invalidate = config.add(createInvalidate(context, { ...replication, policy, upstream, cache, admission }));
  const warmer = config.add(createWarmer(context, { admission, cache, pool }));

  // The listeners.
  const secondLog = config.derive(() => remote.current?.accessLog);
  const telemetry = config.add(createTelemetry(context, { filters, secondLog }));
  const handler = createRequestHandler(context, {
    filters,
    telemetry,
    requestPath: config.derive(() => requestPath({ linkServer, admission, purgeApi, queryServer, esi, content })),
    responsePath: config.derive(() => responsePath({ filters, remote })),
  });
  const server = createHttpServer(context, handler, declaredPorts);
  config.add({ prepare: (bundle) => server.prepare(bundle.config.site, bundle.secrets), close: server.close });

  const replicationStatus = (): ReplicationReport => ({
    remotes: home.current?.status(),
    replicaOf: remote.current?.status(),
  });
  publishReplicationMetrics(context.metrics, replicationStatus);

  return {
    configure: (bundle) => config.apply(async () => (await remote.loadFor(bundle))?.withHomeConfig(bundle) ?? bundle),

    async start() {
      await poolServer.start();
      await remote.start();
      await purgeBridge.start();
      await invalidate.start();
      server.open();
    },

    addresses: () => ({ listeners: server.addresses(), peer: poolServer.address() }),

    status: () => ({
      traffic: telemetry.status(),
      entrance: server.status(),
      cache: cache.status?.(),
      store: store.status(),
      origins: origins.status?.(),
      forward: forward.current?.status?.(),
      hierarchy: hierarchy.current && {
        icp: queryServer.current?.icpAddress(),
        htcp: queryServer.current?.htcpHandler && htcp.address(),
        neighbours: hierarchy.current.status(),
      },
      pool: { members: pool.members(), purges: { ...purgeService.status(), htcp: htcp.address() } },
      ...replicationStatus(),
      warm: warmer.status(),
    }),

    routes(admin) {
      admin.server.once("listening", () => adminPorts.add((admin.server.address() as AddressInfo).port));
      routePurge(admin, purgeApi);
      routeExplain(admin, { replica: context.host.replica, admission, databases, cache, pool, adaptive });
    },

    async drain(graceMs) {
      const sendRemotesAway = sleep(graceMs).then(() => linkServer.current?.leave());
      await Promise.all([server.drain(graceMs), poolServer.leave(), sendRemotesAway]);
      await purgeBridge.stop();
      await config.close();
    },
  };
}
