import type { HierarchySettings } from "../../crds/site/hierarchy.ts";
import type { Request } from "../message/request.ts";
import { discard, type Response } from "../message/response.ts";
import { Failure } from "../origin/failure.ts";
import { answerAsLastHop, type Hop } from "../origin/hop.ts";
import { isRepeatable } from "../origin/repeatable.ts";
import { type Ask, proxyTargetOf, type Upstream } from "../origin/upstream.ts";
import { askParent, askSibling, type AttemptRules, takesCopy } from "./attempt.ts";
import { type Chooser, type Way } from "./choice.ts";
import type { Neighbour } from "./neighbour.ts";
import type { Patience, Queries } from "./queries.ts";

/** All that one configuration decides. */
export interface Routing extends AttemptRules, Patience {
  chooser: Chooser;
  balance: HierarchySettings["balance"];
  queries: Queries;
  hop: Hop;
  retries: number;
  statuses: readonly number[];
}

/** What most responses vary by. Cookies stay out of datagrams. */
const QUERIED_FIELDS = new Set(["accept", "accept-encoding", "accept-language", "user-agent"]);

/** Those to ask for a copy: the first that says that it has one, then the siblings that cannot be queried. */
async function holdersOf(holders: Neighbour[], url: string, ask: Ask, routing: Routing): Promise<Neighbour[]> {
  const queried = holders.filter(({ query }) => query);
  const headers = ask.headers.filter((name) => QUERIED_FIELDS.has(name));
  const first = await routing.queries.firstHolder(queried, { url, headers }, routing);
  return [...(first ? [first] : []), ...holders.filter(({ query }) => !query)];
}

/** Takes each way in turn until one answers well, or the request may not be sent again. */
async function tryInTurn(ways: Way[], ask: Ask, routing: Routing, take: (way: Way) => Promise<Response | Failure>) {
  // Nothing of a tunnel is sent before it is open.
  const mayRepeat = ask.method === "CONNECT" || isRepeatable(ask);
  let parentsLeft = routing.retries + 1;
  let failure: Failure | undefined;
  // A parent's error page says more than ours, so the latest is kept in case nothing better comes.
  let errorPage: Response | undefined;
  for (const way of ways) {
    if (way !== "direct" && parentsLeft-- <= 0) continue;
    const answer = await take(way);
    if (answer instanceof Failure) {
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
  throw failure ?? new Failure("no-parent");
}

function asResult(error: unknown): Failure {
  if (error instanceof Failure) return error;
  throw error;
}

/** A miss goes: loop check, queries, a sibling that has a copy, then parents and the direct way in their order. */
export async function fetchThrough(routing: Routing, request: Request, ask: Ask, direct: Upstream): Promise<Response> {
  if (routing.hop.hasSeen(ask.headers)) throw new Failure("loop");
  const own = answerAsLastHop(ask);
  if (own) return own;
  const url = proxyTargetOf(request, ask);
  const choice = routing.chooser.choose(request, url);
  const marked = routing.hop.mark(ask);

  let holdingParent: Neighbour | undefined;
  const mayBeHeld = choice.holders.length > 0 && takesCopy(ask);
  for (const holder of mayBeHeld ? await holdersOf(choice.holders, url, ask, routing) : []) {
    if (holder.kind === "parent") {
      holdingParent = holder;
      break;
    }
    const copy = await askSibling(holder, request, marked, routing);
    if (copy) return { ...copy, neighbour: { name: holder.name, chosenBy: "SiblingHit" } };
  }

  const ways = choice.ways().filter((way) => way !== holdingParent);
  return tryInTurn(holdingParent ? [holdingParent, ...ways] : ways, ask, routing, async (way) => {
    if (way === "direct") return direct.fetch(request, ask).catch(asResult);
    const answer = await askParent(way, request, marked, routing);
    const chosenBy = way === holdingParent ? "ParentHit" : routing.balance;
    return answer instanceof Failure ? answer : { ...answer, neighbour: { name: way.name, chosenBy } };
  });
}
