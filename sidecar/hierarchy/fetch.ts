import type { HierarchySettings } from "../../crds/site/hierarchy.ts";
import type { Request } from "../http/request.ts";
import { discard, type Response } from "../http/response.ts";
import { UpstreamFailure } from "../upstream/failure.ts";
import { isRetryable } from "../upstream/retryable.ts";
import { proxyTargetOf, type Upstream, type UpstreamRequest } from "../upstream/upstream.ts";
import { askParent, askSibling, type AttemptRules, takesCopy } from "./attempt.ts";
import type { Neighbour } from "./neighbour.ts";
import type { QueryClient, QueryTimeouts } from "./query-client.ts";
import type { NextHop, NextHopSelector } from "./selection.ts";

/** All that one configuration decides. */
export interface HierarchyRouting extends AttemptRules, QueryTimeouts {
  chooser: NextHopSelector;
  balance: HierarchySettings["balance"];
  queries: QueryClient;

  retries: number;
  statuses: readonly number[];
}

/** What most responses vary by. Cookies stay out of datagrams. */
const QUERIED_FIELDS = new Set(["accept", "accept-encoding", "accept-language", "user-agent"]);

/** Those to ask for a copy: the first that says that it has one, then the siblings that cannot be queried. */
async function holdersOf(
  holders: Neighbour[],
  url: string,
  ask: UpstreamRequest,
  routing: HierarchyRouting,
): Promise<Neighbour[]> {
  const queried = holders.filter(({ query }) => query);
  const headers = ask.headers.filter((name) => QUERIED_FIELDS.has(name));
  const first = await routing.queries.firstHolder(queried, { url, headers }, routing);
  return [...(first ? [first] : []), ...holders.filter(({ query }) => !query)];
}

/** Takes each way in turn until one answers well, or the request may not be sent again. */
async function tryInTurn(
  ways: NextHop[],
  ask: UpstreamRequest,
  routing: HierarchyRouting,
  take: (way: NextHop) => Promise<Response | UpstreamFailure>,
) {
  // Nothing of a tunnel is sent before it is open.
  const mayRepeat = ask.method === "CONNECT" || isRetryable(ask);
  let parentsLeft = routing.retries + 1;
  let failure: UpstreamFailure | undefined;
  // A parent's error page says more than ours, so the latest is kept in case nothing better comes.
  let errorPage: Response | undefined;
  for (const way of ways) {
    if (way !== "direct" && parentsLeft-- <= 0) continue;
    const answer = await take(way);
    if (answer instanceof UpstreamFailure) {
      failure = answer;
      if (answer.side === "client" && errorPage) discard(errorPage);
      if (answer.side === "client") throw answer;
      if (answer.progress !== "unsent" && !mayRepeat) break;
    } else {
      if (errorPage) discard(errorPage);
      if (way === "direct" || !mayRepeat || !routing.statuses.includes(answer.status)) return answer;
      errorPage = answer;
    }
  }
  if (errorPage) return errorPage;
  throw failure ?? new UpstreamFailure("no-parent");
}

function asResult(error: unknown): UpstreamFailure {
  if (error instanceof UpstreamFailure) return error;
  throw error;
}

/** A miss goes: queries, a sibling that has a copy, then parents and the direct way in their order. */
export async function fetchThroughHierarchy(
  routing: HierarchyRouting,
  request: Request,
  ask: UpstreamRequest,
  direct: Upstream,
): Promise<Response> {
  const url = proxyTargetOf(request, ask);
  const choice = routing.chooser.choose(request, url);

  let holdingParent: Neighbour | undefined;
  const mayBeHeld = choice.holders.length > 0 && takesCopy(ask);
  for (const holder of mayBeHeld ? await holdersOf(choice.holders, url, ask, routing) : []) {
    if (holder.kind === "parent") {
      holdingParent = holder;
      break;
    }
    const copy = await askSibling(holder, request, ask, routing);
    if (copy) return { ...copy, neighbour: { name: holder.name, chosenBy: "SiblingHit" } };
  }

  const ways = choice.ways().filter((way) => way !== holdingParent);
  return tryInTurn(holdingParent ? [holdingParent, ...ways] : ways, ask, routing, async (way) => {
    if (way === "direct") return direct.fetch(request, ask).catch(asResult);
    const answer = await askParent(way, request, ask, routing);
    const chosenBy = way === holdingParent ? "ParentHit" : routing.balance;
    return answer instanceof UpstreamFailure ? answer : { ...answer, neighbour: { name: way.name, chosenBy } };
  });
}
