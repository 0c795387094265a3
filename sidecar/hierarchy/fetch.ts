import type { HierarchySettings } from "../../crds/site/hierarchy.ts";
import type { Request } from "../http/request.ts";
import { discard, type Response } from "../http/response.ts";
import { Attempts } from "../upstream/failover.ts";
import { UpstreamFailure } from "../upstream/failure.ts";
import { isRetryable } from "../upstream/retryable.ts";
import { proxyTargetOf, type Upstream, type UpstreamRequest } from "../upstream/upstream.ts";
import { acceptsCachedCopy, type AttemptRules, fetchFromParent, fetchFromSibling } from "./attempt.ts";
import type { Neighbour } from "./neighbour.ts";
import type { CacheQuery } from "./protocols.ts";
import type { QueryClient, QueryTimeouts } from "./query-client.ts";
import type { NextHop, NextHopSelector } from "./selection.ts";

/** What one configuration says about how to fetch through neighbours. */
export interface HierarchyRouting extends AttemptRules, QueryTimeouts {
  selector: NextHopSelector;
  balance: HierarchySettings["balance"];
  queries: QueryClient;
  retries: number;
  statuses: readonly number[];
}

/** The fields that a query carries: those that most responses vary by. Cookies stay out of datagrams. */
const QUERIED_FIELDS = new Set(["accept", "accept-encoding", "accept-language", "user-agent"]);

/** The caches to try for a copy: the first to answer a query with a hit, then the siblings that take no queries. */
async function likelyHits(caches: Neighbour[], query: CacheQuery, routing: HierarchyRouting): Promise<Neighbour[]> {
  const queried = caches.filter((cache) => cache.query);
  const first = await routing.queries.firstHit(queried, query, routing);
  return [...(first ? [first] : []), ...caches.filter((cache) => !cache.query)];
}

/** Tries each hop until one answers well, or the request may not be sent again. */
async function tryHops(
  hops: NextHop[],
  outgoing: UpstreamRequest,
  { retries, statuses }: HierarchyRouting,
  fetchFrom: (hop: NextHop) => Promise<Response | UpstreamFailure>,
): Promise<Response> {
  // Nothing of a tunnel is sent before it is open.
  const mayResend = outgoing.method === "CONNECT" || isRetryable(outgoing);
  const attempts = new Attempts();
  let parentsLeft = retries + 1;
  for (const hop of hops) {
    if (hop !== "direct" && parentsLeft-- <= 0) continue;
    const result = await fetchFrom(hop);
    if (result instanceof UpstreamFailure && result.side === "client") {
      if (attempts.response) discard(attempts.response);
      throw result;
    }
    if (!attempts.record(result, mayResend, hop === "direct" ? [] : statuses)) break;
  }
  return attempts.finish("no-parent");
}

function asResult(error: unknown): UpstreamFailure {
  if (error instanceof UpstreamFailure) return error;
  throw error;
}

/** Queries the neighbours, takes a sibling's copy if there is one, and otherwise tries the parents or goes direct. */
export async function fetchThroughHierarchy(
  routing: HierarchyRouting,
  request: Request,
  outgoing: UpstreamRequest,
  direct: Upstream,
): Promise<Response> {
  const url = proxyTargetOf(request, outgoing);
  const { caches, hops } = routing.selector.select(request, url);

  let hitParent: Neighbour | undefined;
  if (caches.length > 0 && acceptsCachedCopy(outgoing)) {
    const headers = outgoing.headers.filter((name) => QUERIED_FIELDS.has(name));
    for (const cache of await likelyHits(caches, { url, headers }, routing)) {
      if (cache.kind === "parent") {
        hitParent = cache;
        break;
      }
      const copy = await fetchFromSibling(cache, request, outgoing, routing);
      if (copy) return { ...copy, neighbour: { name: cache.name, chosenBy: "SiblingHit" } };
    }
  }

  const others = hops().filter((hop) => hop !== hitParent);
  return tryHops(hitParent ? [hitParent, ...others] : others, outgoing, routing, async (hop) => {
    if (hop === "direct") return direct.fetch(request, outgoing).catch(asResult);
    const result = await fetchFromParent(hop, request, outgoing, routing);
    const chosenBy = hop === hitParent ? "ParentHit" : routing.balance;
    return result instanceof UpstreamFailure ? result : { ...result, neighbour: { name: hop.name, chosenBy } };
  });
}
