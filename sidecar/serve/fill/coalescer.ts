import type { Lookup } from "../../cache/lookup.ts";
import { reuseOf } from "../../cache/reuse.ts";
import { variantOf } from "../../cache/vary.ts";
import { makeView, receivedOf } from "../../cache/view.ts";
import { discard } from "../../http/response.ts";
import { type Purgeable, purgeableOf } from "../../purge/purges.ts";
import type { ServeDependencies } from "../dependencies.ts";
import { type Hit, type LookupResult, matchesRequest, varyNamesOf } from "../lookup.ts";
import { failedFetch, peersToAsk, urlOf } from "./fetch.ts";
import type { RunFill } from "./fill.ts";
import {
  fillOutcome,
  type FillRequest,
  type FillResult,
  pinningStale,
  staleIfError,
  staysHead,
} from "./fill-request.ts";
import { coalescingKey, type HitForMiss } from "./hit-for-miss.ts";
import { type InFlightFill, waitForFill } from "./in-flight.ts";

/** A waiter may learn what the response varies by, and then that it was purged. After that it fetches for itself. */
const MAX_WAITS = 3;

interface RunningFill extends InFlightFill<FillResult> {
  /** Fills are numbered in the order in which they begin. */
  number: number;
  purgeable: Purgeable;
}

/** What a waiter does with another request's result: use it, wait for another variant, or fetch for itself. */
type WaiterDecision = FillResult | { is: "retry"; varyNames: string[] } | { is: "alone" };

const ALONE: WaiterDecision = { is: "alone" };

/** The separator is a line break, which no URL can hold. */
function idOf(lookup: Lookup, variant: string): string {
  return `${coalescingKey(lookup)}\n${variant}`;
}

function fillRequestOf(
  lookup: Lookup,
  found: LookupResult,
  requester: FillRequest["requester"],
  range?: string,
): FillRequest {
  const stale = found.entry && { entry: found.entry, view: found.view };
  const reason = !found.entry ? found.reason : found.reuse.use === "validate" ? found.reuse.reason : "expired";
  return { lookup, requester, stale, reason, range, peers: peersToAsk(lookup, requester === "peer") };
}

/** Lets concurrent requests for one entry share one fill, where its response may be shared. */
export class Coalescer {
  readonly #deps: ServeDependencies;
  readonly #hitForMiss: HitForMiss;
  readonly #runFill: RunFill;
  readonly #running = new Map<string, RunningFill>();
  #begun = 0;
  #waiting = 0;

  constructor(deps: ServeDependencies, hitForMiss: HitForMiss, runFill: RunFill) {
    this.#deps = deps;
    this.#hitForMiss = hitForMiss;
    this.#runFill = runFill;
  }

  /** How many fills can be joined, and how many requests are waiting for one. */
  status(): { fills: number; waiting: number } {
    return { fills: new Set(this.#running.values()).size, waiting: this.#waiting };
  }

  /** Gets a response for a request that missed: by joining a fill, by starting one, or by a fetch of its own. */
  async fetch(
    lookup: Lookup,
    found: LookupResult,
    requester: Exclude<FillRequest["requester"], "refresh">,
    range: string | undefined,
  ): Promise<FillResult> {
    const fill = fillRequestOf(lookup, found, requester, range);
    const arrivedAfter = this.#begun;
    let varyNames = found.entry ? varyNamesOf(found.view) : found.varyNames;
    // A copy that is never fresh is validated for each request, so a queue or a peer would only add delay.
    const isNeverFresh =
      found.entry && found.view.freshUntilMs <= found.entry.receivedAtMs && fill.reason === "expired";
    if (isNeverFresh) fill.peers = "skip";

    for (let waits = 0; waits < MAX_WAITS && !isNeverFresh && !staysHead(fill); waits++) {
      if (this.#hitForMiss.reasonFor(lookup)) break;
      const id = idOf(lookup, variantOf(varyNames, lookup));
      const running = this.#joinable(id);
      if (!running) return this.#start(id, fill);
      this.#waiting++;
      const waiting = waitForFill(running, lookup.rule.fillTimeoutMs, requester === "peer");
      const result = await pinningStale(this.#deps.store, fill, waiting).finally(() => this.#waiting--);
      if (!result) return this.#runFill({ ...fill, peers: "skip" });
      const decision = decideForWaiter(this.#deps, fill, result, running.number > arrivedAfter);
      if (decision.is === "alone") break;
      if (decision.is !== "retry") return decision;
      varyNames = decision.varyNames;
    }
    const hitForMiss = this.#hitForMiss.reasonFor(lookup);
    return this.#runFill(hitForMiss ? { ...fill, hitForMiss, peers: "skip" } : fill);
  }

  /** Revalidates a copy in the background, unless that is under way. */
  refresh(lookup: Lookup, stale: Hit): void {
    const id = idOf(lookup, variantOf(varyNamesOf(stale.view), lookup));
    if (this.#joinable(id)) return;
    this.#start(id, fillRequestOf(lookup, stale, "refresh")).then(
      (result) => result.is === "unshared" && discard(result.fetched.response),
      (error: unknown) => this.#deps.log.error({ err: error }, "a background refresh failed"),
    );
  }

  /** A fill that began before a purge of its URL cannot be joined, since it may bring the purged version. */
  #joinable(id: string): RunningFill | undefined {
    const running = this.#running.get(id);
    const purgeStatus = running && this.#deps.purges.statusOf(running.purgeable);
    return purgeStatus === "valid" || purgeStatus === "unproven" ? running : undefined;
  }

  #start(id: string, fill: FillRequest): Promise<FillResult> {
    const { lookup } = fill;
    const { purges, clock } = this.#deps;
    const purgeable = purgeableOf(urlOf(lookup), [], { stamp: purges.stamp(), requestedAtMs: clock.nowMs() });
    const { promise, resolve, reject } = Promise.withResolvers<FillResult>();
    const running: RunningFill = { result: promise, isWaitingForPeer: false, number: ++this.#begun, purgeable };
    const ids = [id];
    const end = (): void => {
      for (const each of ids) if (this.#running.get(each) === running) this.#running.delete(each);
    };
    this.#running.set(id, running);
    this.#runFill({ ...fill, inFlight: running }).then(
      (result) => {
        const cached = result.is === "shared" ? result.cached : undefined;
        if (cached?.streaming) {
          // Requests that come while the body streams may already know what it varies by, and look for that id.
          ids.push(idOf(lookup, cached.entry.variant));
          this.#running.set(ids[1]!, running);
          void cached.streaming.finished.then(end);
          running.purgeable = cached.entry;
        } else end();
        resolve(result);
      },
      (error: unknown) => {
        end();
        reject(error);
      },
    );
    return promise;
  }
}

/** `beganLater`: the other request's fill began after the waiter had arrived, so no purge that it must see is missed. */
function decideForWaiter(
  deps: ServeDependencies,
  waiter: FillRequest,
  result: FillResult,
  beganLater: boolean,
): WaiterDecision {
  const { lookup } = waiter;
  const { outcome } = result;
  if (result.is === "unshared") return shareFailure(deps, waiter, result);
  if (outcome.reason === "stale-if-error") return staleIfError(deps, waiter, 502, outcome.fwdStatus) ?? ALONE;

  const { entry, streaming } = result.cached;
  let { view } = result.cached;
  if (view.refusal !== undefined || view.notes.fragment !== undefined) return ALONE;
  if (view.rule !== lookup.rule)
    view = makeView(entry, receivedOf(entry), lookup.rule, (streaming ?? entry).body.length);
  const isCurrent = beganLater || deps.purges.statusOf(entry) === "valid";
  if (!isCurrent || !matchesRequest(entry, view, lookup)) return { is: "retry", varyNames: varyNamesOf(view) };
  if (reuseOf(view, lookup, "valid", deps.clock.nowMs()).use === "validate") return ALONE;
  const { fwd, fwdStatus, neighbour } = outcome;
  const collapsed = fillOutcome(waiter, outcome.result, { fwdStatus, neighbour, collapsed: true });
  return { is: "shared", cached: { entry, view, streaming }, outcome: fwd === undefined ? outcome : collapsed };
}

/** Of the results that are not shared, only a failure to reach upstream holds for the waiters too. */
function shareFailure(
  deps: ServeDependencies,
  waiter: FillRequest,
  result: FillResult & { is: "unshared" },
): WaiterDecision {
  const { problem, response } = result.fetched;
  const substitute = staleIfError(deps, waiter, response.status, result.outcome.fwdStatus);
  // A problem below 500 is the other request's own, as when its client has left.
  if (substitute || !problem || problem.status < 500) return substitute ?? ALONE;
  return { is: "unshared", fetched: failedFetch(deps, problem), outcome: { ...result.outcome, collapsed: true } };
}
