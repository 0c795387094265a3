import { durationMs } from "../../crds/fields/units.ts";
import { isStatement } from "../cache/statement.ts";
import type { Request } from "../http/request.ts";
import type { Response } from "../http/response.ts";
import type { Stage } from "../http/stage.ts";
import { formatStamp } from "../purge/log/stamp.ts";
import { purgeableOf, type Purges } from "../purge/purges.ts";
import type { Component, Context } from "../runtime/component.ts";
import { OriginSet } from "../upstream/draining.ts";
import { UpstreamFailure } from "../upstream/failure.ts";
import type { Upstream, UpstreamRequest } from "../upstream/upstream.ts";
import { fetchThroughHierarchy, type HierarchyRouting } from "./fetch.ts";
import { createHierarchyMetrics, type HierarchyMetrics } from "./metrics.ts";
import { compileNeighbours, type Neighbour, type NeighbourBackend, openNeighbour } from "./neighbour.ts";
import { QueryClient } from "./query-client.ts";
import { compileNextHopSelector } from "./selection.ts";

/** The client side of a hierarchy, which fetches through parents and siblings. */
export interface Hierarchy extends Component {
  /** Going direct means calling the rest of the miss path. */
  stage: Stage<Upstream>;
  metrics: HierarchyMetrics;
  isNeverDirect(request: Request): boolean;
  status(): unknown[];
}

export function createHierarchy(context: Context, purges: Purges): Hierarchy {
  const { clock, log } = context;
  let neighbours: Neighbour[] = [];
  let routing: HierarchyRouting | undefined;
  const backends = new OriginSet<NeighbourBackend>();
  const metrics = createHierarchyMetrics(context.metrics, backends);
  const queries = new QueryClient(log, metrics);

  /** Neighbours are not sent purges, so a copy is dated by its Age, which may have been rounded down by a second. */
  function isPurged(request: Request, { target }: UpstreamRequest, { headers }: Response): boolean {
    const nowMs = clock.nowMs();
    const fetchedAtMs = nowMs - ((Number.parseInt(headers.get("age") ?? "", 10) || 0) + 1) * 1000;
    const stamp = formatStamp({ settledMs: Math.floor(fetchedAtMs), vector: new Map() });
    const copy = purgeableOf(request.host + target, purges.tagsOf(headers), { stamp, requestedAtMs: nowMs });
    return ["purged", "softly-purged"].includes(purges.statusOf(copy));
  }

  return {
    stage: (direct) => ({
      ...direct,
      fetch(request, outgoing) {
        // A database call carries its token, and a neighbour would not be purged by writes.
        if (isStatement(request)) return direct.fetch(request, outgoing);
        return routing
          ? fetchThroughHierarchy(routing, request, outgoing, direct)
          : Promise.reject(new UpstreamFailure("shutting-down"));
      },
    }),
    metrics,
    isNeverDirect: (request) => routing?.selector.isNeverDirect(request) ?? false,

    prepare(bundle) {
      const { site } = bundle.config;
      const nextBackends = new Map<string, NeighbourBackend>();
      const nextNeighbours = compileNeighbours(bundle, (name, http) => {
        const key = JSON.stringify([name, http]);
        nextBackends.set(key, backends.current.get(key) ?? openNeighbour(context, name, http));
        return nextBackends.get(key)!;
      });
      const next = site.hierarchy && {
        ...site.failover,
        ejectForMs: durationMs(site.failover.ejectFor),
        timeoutMs: durationMs(site.hierarchy.queryTimeout),
        selector: compileNextHopSelector(site.hierarchy, nextNeighbours),
        balance: site.hierarchy.balance,
        queries,
        metrics,
        isPurged,
      };
      return {
        commit() {
          [neighbours, routing] = [nextNeighbours, next];
          backends.replace(nextBackends);
        },
      };
    },

    status: () =>
      neighbours.map(({ name, kind, url, query, origin: { health, backend, unanswered } }) => ({
        name,
        kind,
        url,
        state: health.state,
        answersQueries: query && unanswered < (routing?.failures ?? 0),
        ...backend.load?.(),
        lastFailure: health.lastFailure,
      })),

    close() {
      routing = undefined;
      queries.close();
      return backends.close();
    },
  };
}
