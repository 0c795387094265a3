import { HIT } from "../cache/cache-status.ts";
import type { Lookup } from "../cache/lookup.ts";
import { Fields } from "../http/fields.ts";
import { type ByteRange, formatContentRange, parseRange, rangeLength } from "../http/range.ts";
import { discard, type Response } from "../http/response.ts";
import type { PeerResponse } from "../pool/pool.ts";
import type { Delivery } from "./deliver.ts";
import type { CachedResponse, ServeDependencies } from "./dependencies.ts";
import type { Coalescer } from "./fill/coalescer.ts";
import { type FetchResult, PROBLEM_FIELD } from "./fill/fetch.ts";
import type { FillResult } from "./fill/fill-request.ts";
import { findInAnyTier, isHit } from "./lookup.ts";
import { slicedOf, sliceProblemOf } from "./slices/sliced-object.ts";
import type { Slices } from "./slices/slices.ts";

/** A request from another replica or site for a copy of an entry. */
interface CopyRequest {
  lookup: Lookup;
  range: string | undefined;
  storedOnly: boolean;
  /** The peer has the object in slices, and lacks this one. */
  isSlice?: boolean;
  /** Set for another site. The pool is then asked as for a client, for the slice that `range` starts in. */
  remote?: { slice: string | undefined };
}

/** Gives the response as the origin sent it, whole unless it is in slices. The receiver applies its own policy. */
export type ServeCopy = (wanted: CopyRequest) => Promise<PeerResponse | undefined>;

function copyOfUnshared(fetched: FetchResult, { range, remote }: CopyRequest): PeerResponse | undefined {
  const { problem, response } = fetched;
  if (remote && remote.slice !== range && !problem) return void discard(response);
  const headers = response.headers.without([PROBLEM_FIELD]);
  const sent = problem ? headers.append(PROBLEM_FIELD, JSON.stringify(problem)) : headers;
  return { ...fetched, response: { ...response, headers: sent } };
}

/** The one range of a sliced object that is sent. Undefined: all of it. */
function rangeToSend(range: string | undefined, length: number): ByteRange | undefined {
  const ranges = parseRange(range, length);
  // Any slice tells the peer the length, from which it can refuse a range itself.
  if (ranges === "unsatisfiable") return { first: 0, last: 0 };
  return ranges === "ignore" ? undefined : ranges[0];
}

export function createServeCopy(
  deps: ServeDependencies,
  { coalescer, delivery, slices }: { coalescer: Coalescer; delivery: Delivery; slices: Slices },
): ServeCopy {
  const { store, clock } = deps;

  async function stream(cached: CachedResponse, headers: Fields, wanted: CopyRequest): Promise<Response | undefined> {
    const { lookup, storedOnly, remote } = wanted;
    const source = delivery.sourceOf(cached, lookup, !remote);
    const { length } = source;
    const range = cached.view.notes.sliced && rangeToSend(wanted.range, length!);
    if (storedOnly && !(await slices.has(slicedOf(cached, lookup, true), range?.first ?? 0))) return undefined;
    const body = await source.read(range);
    if (!range) return { status: cached.entry.status, headers, body, length };
    const partial = headers.set("Content-Range", formatContentRange({ range, length }));
    return { status: 206, headers: partial, body, length: rangeLength(range) };
  }

  async function copyOf(result: FillResult, wanted: CopyRequest): Promise<PeerResponse | undefined> {
    if (result.is === "unshared") return copyOfUnshared(result.fetched, wanted);
    const { cached, personal = Fields.none, outcome } = result;
    const { entry, view, streaming } = cached;
    // That body may be coming from the peer's own slices, and then each would wait for the other for ever.
    if (wanted.isSlice && streaming) return undefined;
    const { status, body, stamp, requestedAtMs, receivedAtMs } = entry;
    const headers = new Fields(entry.head).concat(personal).without([PROBLEM_FIELD]);
    const response: Response | undefined =
      streaming || view.notes.sliced
        ? await stream(cached, headers, wanted)
        : { status, headers, body, length: body.length, release: store.pin(entry) };
    if (!response) return undefined;
    response.neighbour = outcome.neighbour;
    const hit = outcome.result === "hit" || outcome.result === "stale";
    return { response, stamp, requestedAtMs, receivedAtMs, hit };
  }

  async function serveCopy(wanted: CopyRequest): Promise<PeerResponse | undefined> {
    const { lookup, range, storedOnly, remote } = wanted;
    const found = await findInAnyTier(deps, lookup);
    if (!isHit(found)) {
      if (remote) return copyOf(await coalescer.fetch(lookup, found, "remote", remote.slice), wanted);
      return storedOnly ? undefined : copyOf(await coalescer.fetch(lookup, found, "peer", range), wanted);
    }
    const { entry, view, reuse } = found;
    const isTooStale = storedOnly && reuse.use === "stale" && !lookup.rule.offline;
    if (view.notes.fragment !== undefined || isTooStale) return undefined;
    store.touch(entry, clock.nowMs(), lookup.rule.removeUnusedAfterMs);
    if (reuse.use === "stale" && reuse.reason === "stale-while-revalidate") coalescer.refresh(lookup, found);
    return copyOf({ is: "shared", cached: found, outcome: HIT }, wanted);
  }

  return (wanted) =>
    serveCopy(wanted).catch((error: unknown) => {
      if (sliceProblemOf(error)) return undefined;
      throw error;
    });
}
