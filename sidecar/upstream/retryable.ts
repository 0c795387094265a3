import type { UpstreamRequest } from "./upstream.ts";

/** RFC 9110 §9.2.2, and the safe methods that were registered elsewhere. */
const IDEMPOTENT = new Set(["GET", "HEAD", "OPTIONS", "TRACE", "PUT", "DELETE", "PROPFIND", "REPORT", "QUERY"]);

/** Whether a request that an origin may have seen can be sent again. A body is not kept, so it cannot be resent. */
export function isRetryable({ method, body }: UpstreamRequest): boolean {
  return IDEMPOTENT.has(method) && (body === undefined || body.length === 0);
}
