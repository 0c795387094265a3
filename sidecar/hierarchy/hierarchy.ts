import { durationMs } from "../../crds/fields/units.ts";
import { isStatement } from "../cache/statement.ts";
import type { Request } from "../http/request.ts";
import type { Response } from "../http/response.ts";
import type { Stage } from "../http/stage.ts";
import { formatStamp } from "../purge/log/stamp.ts";
import type { Purges } from "../purge/purges.ts";
import type { Component, Context } from "../runtime/component.ts";
import { DrainingBackends } from "../upstream/draining.ts";
import { UpstreamFailure } from "../upstream/failure.ts";
import type { Upstream, UpstreamRequest } from "../upstream/upstream.ts";
import { fetchThroughHierarchy, type HierarchyRouting } from "./fetch.ts";
import { createHierarchyMetrics, type HierarchyMetrics } from "./metrics.ts";
import { compileNeighbours, type Neighbour, type NeighbourBackend, openNeighbour } from "./neighbour.ts";
import { QueryClient } from "./query-client.ts";
import { compileNextHopSelector } from "./selection.ts";

/** The client side of a hierarchy, which fetches through parents and siblings. */
export interface Hierarchy extends Component {
  /** The rest of the miss path is the direct way. */
  stage: Stage<Upstream>;
  metrics: HierarchyMetrics;
  isLeftToParents(request: Request): boolean;
  status(): unknown[];
}

export function createHierarchy(context: Context, purges: Purges): Hierarchy {
  const { clock, log } = context;
  let neighbours: Neighbour[] = [];
  let lines = new Map<string, NeighbourBackend>();
  let routing: HierarchyRouting | undefined;
  const retirement = new DrainingBackends();
  const meter = createHierarchyMetrics(context.metrics, () => neighbours);
  const queries = new QueryClient(log, meter);

  /** Neighbours hear of no purge, so a copy is judged by its Age, which may have been rounded down by a second. */
  function isPurged(request: Request, { target }: UpstreamRequest, { headers }: Response): boolean {
    const nowMs = clock.nowMs();
    const fetchedAtMs = nowMs - ((Number.parseInt(headers.get("age") ?? "", 10) || 0) + 1) * 1000;
    const stamp = formatStamp({ settledMs: Math.floor(fetchedAtMs), vector: new Map() });
    const copy = { url: request.host + target, tags: purges.tagsOf(headers), stamp, checked: 0, requestedAtMs: nowMs };
    return ["purged", "softly-purged"].includes(purges.statusOf(copy));
  }

  function switchTo(next: Map<string, NeighbourBackend>): void {
    for (const [key, { backend: source }] of lines) if (!next.has(key)) retirement.add(source);
    lines = next;
  }

  return {
    stage: (direct) => ({
      ...direct,
      fetch(request, ask) {
        // A call to a database carries its token, and a neighbour would hear of no write.
        if (isStatement(request)) return direct.fetch(request, ask);
        return routing
          ? fetchThroughHierarchy(routing, request, ask, direct)
          : Promise.reject(new UpstreamFailure("shutting-down"));
      },
    }),
    metrics: meter,
    isLeftToParents: (request) => routing?.chooser.isLeftToParents(request) ?? false,

    prepare(bundle) {
      const { site } = bundle.config;
      const nextLines = new Map<string, NeighbourBackend>();
      const nextNeighbours = compileNeighbours(bundle, (name, web) => {
        const key = JSON.stringify([name, web]);
        nextLines.set(key, lines.get(key) ?? openNeighbour(context, name, web));
        return nextLines.get(key)!;
      });
      const next = site.hierarchy && {
        ...site.failover,
        ejectForMs: durationMs(site.failover.ejectFor),
        timeoutMs: durationMs(site.hierarchy.queryTimeout),
        chooser: compileNextHopSelector(site.hierarchy, nextNeighbours),
        balance: site.hierarchy.balance,

        queries,
        meter,
        isPurged,
      };
      return {
        commit() {
          [neighbours, routing] = [nextNeighbours, next];
          switchTo(nextLines);
        },
      };
    },

    status: () =>
      neighbours.map(({ name, kind, url, query, origin: { health, backend: source, unanswered } }) => ({
        name,
        kind,
        url,
        state: health.state,
        answersQueries: query && unanswered < (routing?.failures ?? 0),
        ...source.load?.(),
        lastFailure: health.lastFailure,
      })),

    close() {
      routing = undefined;

      queries.close();
      switchTo(new Map());
      return retirement.abort();
    },
  };
}
