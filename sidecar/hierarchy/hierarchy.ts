import { durationMs } from "../../crds/fields/units.ts";
import type { Request } from "../http/request.ts";
import type { Response } from "../http/response.ts";
import { formatStamp } from "../purge/log/stamp.ts";
import type { Component, Context } from "../runtime/component.ts";
import { DrainingBackends } from "../upstream/draining.ts";
import { UpstreamFailure } from "../upstream/failure.ts";
import { Hop } from "../upstream/loop-detection.ts";
import type { Upstream, UpstreamRequest } from "../upstream/upstream.ts";
import { fetchThroughHierarchy, type HierarchyRouting } from "./fetch.ts";
import { createHierarchyMetrics } from "./metrics.ts";
import { compileNeighbours, type Neighbour, type NeighbourBackend, openNeighbour } from "./neighbour.ts";
import { type HoldingsParts, PresenceCheck } from "./presence.ts";
import { QueryClient } from "./query-client.ts";
import { QueryServer } from "./query-server.ts";
import { compileNextHopSelector } from "./selection.ts";

export type HierarchyParts = HoldingsParts;

export interface Hierarchy extends Component {
  fetch(request: Request, ask: UpstreamRequest, direct: Upstream): Promise<Response>;
  /** Answers a sibling's request for a stored copy. Undefined, at once, for any other. */
  intercept(request: Request): Promise<Response> | undefined;
  isLeftToParents(request: Request): boolean;
}

/** A site among other caches: it fetches through them, and tells them what it holds. */
export function createHierarchy(context: Context, parts: HierarchyParts): Hierarchy {
  const { clock, log, host } = context;
  const { purges } = parts.pool;
  let neighbours: Neighbour[] = [];
  let lines = new Map<string, NeighbourBackend>();
  let routing: HierarchyRouting | undefined;
  const retirement = new DrainingBackends();
  const meter = createHierarchyMetrics(context.metrics, () => neighbours);
  const queries = new QueryClient(log, meter);
  const holdings = new PresenceCheck(parts, host.replica);
  const answers = new QueryServer(context, holdings, parts.pool.htcp, meter);

  /** Neighbours hear of no purge, so a copy is judged by its Age, which may have been rounded down by a second. */
  function isPurged(request: Request, { target }: UpstreamRequest, { headers }: Response): boolean {
    const nowMs = clock.nowMs();
    const fetchedAtMs = nowMs - ((Number.parseInt(headers.get("age") ?? "", 10) || 0) + 1) * 1000;
    const stamp = formatStamp({ settledMs: Math.floor(fetchedAtMs), vector: new Map() });
    const copy = { url: request.host + target, tags: purges.tagsOf(headers), stamp, checked: 0, requestedAtMs: nowMs };
    return ["purged", "softly-purged"].includes(purges.judge(copy));
  }

  function switchTo(next: Map<string, NeighbourBackend>): void {
    for (const [key, { backend: source }] of lines) if (!next.has(key)) retirement.add(source);
    lines = next;
  }

  return {
    fetch: (request, ask, direct) =>
      routing
        ? fetchThroughHierarchy(routing, request, ask, direct)
        : Promise.reject(new UpstreamFailure("shutting-down")),
    intercept: (request) => holdings.intercept(request),
    isLeftToParents: (request) => routing?.chooser.isLeftToParents(request) ?? false,

    async prepare(bundle) {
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
        hop: new Hop(bundle),
        queries,
        meter,
        isPurged,
      };
      const { commit, abandon } = await answers.prepare(site);
      return {
        abandon,
        commit() {
          [neighbours, routing] = [nextNeighbours, next];
          switchTo(nextLines);
          commit();
        },
      };
    },

    status: () => ({
      ...answers.addresses(),
      neighbours: neighbours.map(({ name, kind, url, query, origin: { health, backend: source, unanswered } }) => ({
        name,
        kind,
        url,
        state: health.state,
        answersQueries: query && unanswered < (routing?.failures ?? 0),
        ...source.load?.(),
        lastFailure: health.lastFailure,
      })),
    }),

    close() {
      routing = undefined;
      answers.close();
      queries.close();
      switchTo(new Map());
      return retirement.abort();
    },
  };
}
