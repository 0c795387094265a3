import { usesEsi } from "../../crds/policy/esi.ts";
import type { Esi } from "../esi/assembler.ts";
import type { EsiDependencies } from "../esi/subrequest.ts";
import type { ProxyAccessDependencies } from "../forward/access.ts";
import type { ForwardProxy, Network } from "../forward/forward.ts";
import type { Hierarchy } from "../hierarchy/hierarchy.ts";
import type { PresenceDependencies } from "../hierarchy/presence.ts";
import type { QueryServer } from "../hierarchy/query-server.ts";
import type { Purges } from "../purge/purges.ts";
import type { ReplicationDependencies } from "../replication/dependencies.ts";
import type { Home } from "../replication/home/home.ts";
import type { Remote, RemoteDependencies } from "../replication/remote/remote.ts";
import type { Context } from "../runtime/component.ts";
import { OnDemand } from "../runtime/on-demand.ts";
import type { Cache } from "../serve/cache.ts";

/* The features whose code is loaded only on a site that uses them. */

export function esiOnDemand(context: Context, dependencies: EsiDependencies): OnDemand<Esi> {
  return new OnDemand(
    ({ policy }) => usesEsi(policy),
    async () => (await import("../esi/assembler.ts")).createEsi(context, dependencies),
  );
}

export function forwardProxyOnDemand(
  context: Context,
  network: Network,
  site: Pick<ProxyAccessDependencies, "isNeverDirect" | "adminPorts">,
): OnDemand<ForwardProxy> {
  return new OnDemand(
    (config) => config.site.mode === "Forward",
    async () => (await import("../forward/forward.ts")).createForwardProxy(context, network, site),
  );
}

export function hierarchyOnDemand(context: Context, purges: Purges): OnDemand<Hierarchy> {
  return new OnDemand(
    ({ site }) => site.hierarchy,
    async () => (await import("../hierarchy/hierarchy.ts")).createHierarchy(context, purges),
  );
}

export function queryServerOnDemand(
  context: Context,
  client: OnDemand<Hierarchy>,
  dependencies: PresenceDependencies,
): OnDemand<QueryServer> {
  return new OnDemand(
    ({ site }) => site.hierarchy,
    async (bundle) => {
      const { metrics } = (await client.loadFor(bundle))!;
      return new (await import("../hierarchy/query-server.ts")).QueryServer(context, dependencies, metrics);
    },
  );
}

export function remoteOnDemand(context: Context, dependencies: RemoteDependencies): OnDemand<Remote> {
  return new OnDemand(
    ({ site }) => site.replicaOf,
    async () => new (await import("../replication/remote/remote.ts")).Remote(context, dependencies),
    "close",
  );
}

export function homeOnDemand(context: Context, dependencies: ReplicationDependencies, cache: Cache): OnDemand<Home> {
  return new OnDemand(
    ({ site }) => site.remotes,
    async () => new (await import("../replication/home/home.ts")).Home(context, dependencies, cache),
    "close",
  );
}
