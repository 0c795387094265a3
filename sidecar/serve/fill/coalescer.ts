import type { Lookup } from "../../cache/lookup.ts";
import { reuseOf } from "../../cache/reuse.ts";
import { variantOf } from "../../cache/vary.ts";
import { makeView, receivedOf } from "../../cache/view.ts";
import { discard } from "../../http/response.ts";
import type { Purgeable } from "../../purge/purges.ts";
import type { CachedResponse } from "../dependencies.ts";
import { type LookupResult, suits, varyNamesOf } from "../lookup.ts";
import { failedFetch, urlOf } from "./fetch.ts";
import {
  fill,
  type FillDependencies,
  type FillRequest,
  type FillResult,
  holdingStale,
  outcomeOf,
  staleIfError,
  staysHead,
} from "./fill.ts";
import { coalescingKey } from "./hit-for-miss.ts";
import { type InFlightFill, waitForFill } from "./in-flight.ts";

/** A waiter may learn what the response varies by, then that it was purged. After that it goes alone. */
const MOST_WAITS = 3;

interface Running extends InFlightFill<FillResult> {
  /** Fills are numbered as they begin. */
  number: number;
  purgeable: Purgeable;
}

type Verdict = FillResult | { is: "retry"; varyNames: string[] } | { is: "alone" };

/** A URL can spell any variant, but holds no line break. */
function idOf(lookup: Lookup, variant: string): string {
  return `${coalescingKey(lookup)}\n${variant}`;
}

/** Has concurrent requests for one entry share one fill, where what it brings may be shared. */
export class Coalescer {
  readonly #parts: FillDependencies;
  readonly #running = new Map<string, Running>();
  #begun = 0;
  #waiting = 0;

  constructor(parts: FillDependencies) {
    this.#parts = parts;
  }

  /** How many fills can be joined, and how many requests wait for one to answer. */
  status(): { fills: number; waiting: number } {
    return { fills: new Set(this.#running.values()).size, waiting: this.#waiting };
  }

  /** Gets a response for a request that the store cannot answer as it stands. */
  async obtain(
    lookup: Lookup,
    found: LookupResult,
    on: Exclude<FillRequest["on"], "refresh">,
    range: string | undefined,
  ): Promise<FillResult> {
    const { uncacheable } = this.#parts;
    const errand = this.#errand(lookup, found, on, range);
    const arrivedAfter = this.#begun;
    let varyNames = found.entry ? varyNamesOf(found.view) : found.varyNames;
    // A copy that is never fresh is validated for each request, so a queue or a peer would only add delay.
    const isNeverFresh =
      found.entry && found.view.freshUntilMs <= found.entry.receivedAtMs && errand.reason === "expired";
    if (isNeverFresh) errand.peers = "skip";

    for (let waits = 0; waits < MOST_WAITS && !isNeverFresh && !staysHead(errand); waits++) {
      if (uncacheable.reasonFor(lookup)) break;
      const id = idOf(lookup, variantOf(varyNames, lookup));
      const running = this.#joinable(id);
      if (!running) return this.#lead(id, errand);
      this.#waiting++;
      const waiting = waitForFill(running, lookup.rule.fillTimeoutMs, on === "peer");
      const obtained = await holdingStale(this.#parts, errand, waiting).finally(() => this.#waiting--);
      if (!obtained) return fill(this.#parts, { ...errand, peers: "skip" });
      const verdict = this.#share(obtained, errand, running.number > arrivedAfter);
      if (verdict.is === "alone") break;
      if (verdict.is !== "retry") return verdict;
      varyNames = verdict.varyNames;
    }
    const marked = uncacheable.reasonFor(lookup);
    return fill(this.#parts, marked ? { ...errand, marked, peers: "skip" } : errand);
  }

  /** Renews a copy in the background, unless that is under way. */
  refresh(lookup: Lookup, found: LookupResult & CachedResponse): void {
    const id = idOf(lookup, variantOf(varyNamesOf(found.view), lookup));
    if (this.#joinable(id)) return;
    this.#lead(id, this.#errand(lookup, found, "refresh", undefined)).then(
      (obtained) => obtained.is === "own" && discard(obtained.answer.response),
      (error: unknown) => this.#parts.log.error({ err: error }, "a background refresh failed"),
    );
  }

  #errand(lookup: Lookup, found: LookupResult, on: FillRequest["on"], range: string | undefined): FillRequest {
    const stale = found.entry && { entry: found.entry, view: found.view };
    const reason = !found.entry ? found.reason : found.reuse.use === "validate" ? found.reuse.reason : "expired";
    const peers = lookup.authorized ? "skip" : on === "peer" ? "previous-owner" : "ask";
    return { lookup, on, stale, reason, range, peers };
  }

  /** A fill that began before a purge of its URL brings what nobody who comes now may have. */
  #joinable(id: string): Running | undefined {
    const running = this.#running.get(id);
    const standing = running && this.#parts.purges.statusOf(running.purgeable);
    return standing === "valid" || standing === "unproven" ? running : undefined;
  }

  #lead(id: string, errand: FillRequest): Promise<FillResult> {
    const { lookup } = errand;
    const { purges, clock } = this.#parts;
    const purgeable = { url: urlOf(lookup), tags: [], stamp: purges.stamp(), requestedAtMs: clock.nowMs(), checked: 0 };
    const { promise: result, resolve, reject } = Promise.withResolvers<FillResult>();
    const running: Running = { result, isWaitingForPeer: false, number: ++this.#begun, purgeable };
    const ids = [id];
    const end = (): void => {
      for (const each of ids) if (this.#running.get(each) === running) this.#running.delete(each);
    };
    this.#running.set(id, running);
    fill(this.#parts, { ...errand, flight: running }).then(
      (obtained) => {
        const held = obtained.is === "shared" ? obtained.held : undefined;
        if (held?.arriving) {
          // Those who come while the body arrives may know by then what it varies by.
          ids.push(idOf(lookup, held.entry.variant));
          this.#running.set(ids[1]!, running);
          void held.arriving.finished.then(end);
          running.purgeable = held.entry;
        } else end();
        resolve(obtained);
      },
      (error: unknown) => {
        end();
        reject(error);
      },
    );
    return result;
  }

  /** What another request's fill is worth to this one. `beganLater`: it began after this request had come. */
  #share(obtained: FillResult, errand: FillRequest, beganLater: boolean): Verdict {
    const parts = this.#parts;
    const { lookup } = errand;
    const { trace } = obtained;
    if (obtained.is === "own") {
      const { problem, response } = obtained.answer;
      const substitute = staleIfError(parts, errand, response.status, trace.fwdStatus);
      // A problem below 500 is the other request's own, as when its client has left.
      if (substitute || !problem || problem.status < 500) return substitute ?? { is: "alone" };
      return { is: "own", answer: failedFetch(parts, problem), trace: { ...trace, collapsed: true } };
    }
    if (trace.reason === "stale-if-error") return staleIfError(parts, errand, 502, trace.fwdStatus) ?? { is: "alone" };

    const { entry, arriving } = obtained.held;
    let { view } = obtained.held;
    if (view.refusal !== undefined || view.notes.fragment !== undefined) return { is: "alone" };
    if (view.rule !== lookup.rule) {
      view = makeView(entry, receivedOf(entry), lookup.rule, arriving ? arriving.body.length : entry.body.length);
    }
    const held = { entry, view, arriving };
    const isCurrent = beganLater || parts.purges.statusOf(entry) === "valid";
    if (!isCurrent || !suits(held, lookup)) return { is: "retry", varyNames: varyNamesOf(view) };
    if (reuseOf(view, lookup, "valid", parts.clock.nowMs()).use === "validate") return { is: "alone" };
    const { fwd, result, fwdStatus, neighbour } = trace;
    const own = fwd === undefined ? trace : outcomeOf(errand, result, { fwdStatus, neighbour, collapsed: true });
    return { is: "shared", held, trace: own };
  }
}
