import type { Lookup } from "../cache/lookup.ts";
import { Fields } from "../http/fields.ts";
import { formatContentRange, parseRange } from "../http/range.ts";
import { discard, type Response } from "../http/response.ts";
import type { PeerResponse } from "../pool/pool.ts";
import type { Delivery } from "./deliver.ts";
import type { Coalescer } from "./fill/coalescer.ts";
import { PROBLEM_FIELD } from "./fill/fetch.ts";
import type { FillDependencies, FillResult } from "./fill/fill.ts";
import { findAnywhere } from "./lookup.ts";

export interface ServePeerDependencies extends FillDependencies {
  fills: Coalescer;
  courier: Delivery;
}

interface Loan {
  lookup: Lookup;
  range: string | undefined;
  storedOnly: boolean;
  /** The borrower has the object in slices, and lacks this one. */
  isSlice?: boolean;
  /** Set for another site. The pool is then asked as for a client, for the slice that `range` starts in. */
  remote?: { slice: string | undefined };
}

/** A peer gets the response as the origin gave it, whole unless it is in slices, and judges it for itself. */
async function copyOf(
  parts: ServePeerDependencies,
  obtained: FillResult,
  { lookup, range, storedOnly, isSlice, remote }: Loan,
): Promise<PeerResponse | undefined> {
  if (obtained.is === "own") {
    const { problem, response } = obtained.answer;
    if (remote && remote.slice !== range && !problem) return void discard(response);
    const headers = response.headers.without([PROBLEM_FIELD]);
    const sent = problem ? headers.append(PROBLEM_FIELD, JSON.stringify(problem)) : headers;
    return { ...obtained.answer, response: { ...response, headers: sent } };
  }
  const { held, personal = Fields.none, trace } = obtained;
  const { entry, view, arriving } = held;
  // That body may be coming from the borrower's own slices, and then each would wait for the other for ever.
  if (isSlice && arriving) return undefined;
  const headers = new Fields(entry.head).concat(personal).without([PROBLEM_FIELD]);
  let response: Response;
  if (arriving || view.notes.sliced) {
    const source = parts.courier.sourceOf(held, lookup, !remote);
    const { length } = source;
    const ranges = view.notes.sliced ? parseRange(range, length!) : "ignore";
    // Any slice tells the borrower the length, from which it can refuse a range itself.
    const part = ranges === "ignore" ? undefined : ranges === "unsatisfiable" ? { first: 0, last: 0 } : ranges[0];
    if (storedOnly && !(await parts.slices.has(held, lookup, part?.first ?? 0))) return undefined;
    const body = await source.read(part);
    response = part
      ? {
          status: 206,
          headers: headers.set("Content-Range", formatContentRange({ range: part, length })),
          body,
          length: part.last - part.first + 1,
        }
      : { status: entry.status, headers, body, length };
  } else {
    response = {
      status: entry.status,
      headers,
      body: entry.body,
      length: entry.body.length,
      release: parts.store.pin(entry),
    };
  }
  response.neighbour = trace.neighbour;
  const { stamp, requestedAtMs, receivedAtMs } = entry;
  return { response, stamp, requestedAtMs, receivedAtMs, hit: trace.result === "hit" || trace.result === "stale" };
}

/** Answers another replica's request for an entry. */
export async function servePeer(parts: ServePeerDependencies, loan: Loan): Promise<PeerResponse | undefined> {
  const { lookup, range, storedOnly, remote } = loan;
  const found = await findAnywhere(parts, lookup);
  if (found.entry && found.reuse.use !== "validate") {
    if (found.view.notes.fragment !== undefined || (storedOnly && found.reuse.use === "stale" && !lookup.rule.offline))
      return undefined;
    parts.store.touch(found.entry, parts.clock.nowMs(), lookup.rule.removeUnusedAfterMs);
    if (found.reuse.use === "stale" && found.reuse.reason === "stale-while-revalidate")
      parts.fills.refresh(lookup, found);
    return copyOf(parts, { is: "shared", held: found, trace: { result: "hit", reason: "" } }, loan);
  }
  if (remote) return copyOf(parts, await parts.fills.obtain(lookup, found, "remote", remote.slice), loan);
  return storedOnly ? undefined : copyOf(parts, await parts.fills.obtain(lookup, found, "peer", range), loan);
}
