import { durationMs } from "../../crds/fields/units.ts";
import type { Request } from "../message/request.ts";
import type { Response } from "../message/response.ts";
import { Failure } from "../origin/failure.ts";
import { Hop } from "../origin/hop.ts";
import { Retirement } from "../origin/retirement.ts";
import type { Ask, Upstream } from "../origin/upstream.ts";
import type { Context, Part } from "../part.ts";
import { formatStamp } from "../pool/purge/stamp.ts";
import { Answers } from "./answers.ts";
import { compileChooser } from "./choice.ts";
import { fetchThrough, type Routing } from "./fetch.ts";
import { Holdings, type HoldingsParts } from "./holdings.ts";
import { createMeter } from "./metrics.ts";
import { compileNeighbours, type Line, type Neighbour, openLine } from "./neighbour.ts";
import { Queries } from "./queries.ts";

export type HierarchyParts = HoldingsParts;

export interface Hierarchy extends Part {
  fetch(request: Request, ask: Ask, direct: Upstream): Promise<Response>;
  /** Answers a sibling's request for a stored copy. Undefined, at once, for any other. */
  intercept(request: Request): Promise<Response> | undefined;
  isLeftToParents(request: Request): boolean;
}

/** A site among other caches: it fetches through them, and tells them what it holds. */
export function createHierarchy(context: Context, parts: HierarchyParts): Hierarchy {
  const { clock, log, host } = context;
  const { purges } = parts.pool;
  let neighbours: Neighbour[] = [];
  let lines = new Map<string, Line>();
  let routing: Routing | undefined;
  const retirement = new Retirement();
  const meter = createMeter(context.metrics, () => neighbours);
  const queries = new Queries(log, meter);
  const holdings = new Holdings(parts, host.replica);
  const answers = new Answers(context, holdings, parts.pool.htcp, meter);

  /** Neighbours hear of no purge, so a copy is judged by its Age, which may have been rounded down by a second. */
  function isPurged(request: Request, { target }: Ask, { headers }: Response): boolean {
    const nowMs = clock.nowMs();
    const fetchedAtMs = nowMs - ((Number.parseInt(headers.get("age") ?? "", 10) || 0) + 1) * 1000;
    const stamp = formatStamp({ settledMs: Math.floor(fetchedAtMs), vector: new Map() });
    const copy = { url: request.host + target, tags: purges.tagsOf(headers), stamp, checked: 0, requestedAtMs: nowMs };
    return ["purged", "softly-purged"].includes(purges.judge(copy));
  }

  function switchTo(next: Map<string, Line>): void {
    for (const [key, { source }] of lines) if (!next.has(key)) retirement.add(source);
    lines = next;
  }

  return {
    fetch: (request, ask, direct) =>
      routing ? fetchThrough(routing, request, ask, direct) : Promise.reject(new Failure("shutting-down")),
    intercept: (request) => holdings.intercept(request),
    isLeftToParents: (request) => routing?.chooser.isLeftToParents(request) ?? false,

    async prepare(bundle) {
      const { site } = bundle.config;
      const nextLines = new Map<string, Line>();
      const nextNeighbours = compileNeighbours(bundle, (name, web) => {
        const key = JSON.stringify([name, web]);
        nextLines.set(key, lines.get(key) ?? openLine(context, name, web));
        return nextLines.get(key)!;
      });
      const next = site.hierarchy && {
        ...site.failover,
        ejectForMs: durationMs(site.failover.ejectFor),
        timeoutMs: durationMs(site.hierarchy.queryTimeout),
        chooser: compileChooser(site.hierarchy, nextNeighbours),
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
      neighbours: neighbours.map(({ name, kind, url, query, origin: { health, source, unanswered } }) => ({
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
