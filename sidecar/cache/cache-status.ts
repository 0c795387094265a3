import type { Outcome } from "../http/response.ts";

/** How a response came about, in the terms of RFC 9211. */
export interface CacheOutcome extends Outcome {
  /** Why the request went upstream. Absent: it did not. */
  fwd?: "bypass" | "method" | "uri-miss" | "vary-miss" | "request" | "stale" | "partial";
  fwdStatus?: number;
  stored?: boolean;
  collapsed?: boolean;
}

export const HIT: CacheOutcome = { result: "hit", reason: "" };

/** This cache's member of the Cache-Status field. `freshForMs` is negative for a stale response. */
export function cacheStatus({ fwd, fwdStatus, stored, collapsed, reason }: CacheOutcome, freshForMs?: number): string {
  let member = fwd === undefined ? "spindrift; hit" : `spindrift; fwd=${fwd}`;
  if (fwdStatus !== undefined) member += `; fwd-status=${fwdStatus}`;
  if (freshForMs !== undefined && freshForMs !== Infinity) member += `; ttl=${ttlSeconds(freshForMs)}`;
  if (stored) member += "; stored";
  if (collapsed) member += "; collapsed";
  return reason === "" ? member : `${member}; detail=${reason}`;
}

/** Age rounds down, so this rounds up, and the two add up to the lifetime. A structured integer has 15 digits. */
function ttlSeconds(freshForMs: number): number {
  return Math.min(Math.ceil(freshForMs / 1000), 999_999_999_999_999);
}
