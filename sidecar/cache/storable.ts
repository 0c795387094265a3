import { STATUS_CODES } from "node:http";
import type { Fields } from "../http/fields.ts";
import { tokenList } from "../http/hop-by-hop.ts";
import type { Directives } from "./directives.ts";
import { allowsHeuristics, type Freshness, type ReceivedHead, statedLifetimeMs } from "./freshness.ts";
import type { EntryNotes } from "./notes.ts";
import type { CacheRule } from "./policy.ts";
import type { UncacheableReason } from "./reasons.ts";

/** A home sets this on a response that its policy gives only to some clients, so that a remote does not store it. */
export const WITHHELD_FIELD = "spindrift-withheld";

/** Marks what came from a neighbour with `proxyOnly`, so that no replica stores it. */
export const PROXY_ONLY_FIELD = "spindrift-proxy-only";

const COOKIE_FIELDS = ["set-cookie", "set-cookie2"];

/** The statuses that answer one client's condition or range. */
const CONDITIONAL = new Set([304, 412, 416]);
/** RFC 6585 forbids storing these, and 407 is about one hop. */
const NEVER_STORED = new Set([407, 428, 429, 431, 511]);

export function setsCookie(fields: Fields): boolean {
  return COOKIE_FIELDS.some((name) => fields.has(name));
}

/** RFC 9111 §3.5. */
export function isExplicitlyShared(directives: Directives): boolean {
  return directives.has("public") || directives.has("s-maxage") || directives.has("must-revalidate");
}

/** Why the response is for one client alone, if it is. No strategy overrides this. */
export function privateReason(
  { status, fields, instructions }: ReceivedHead,
  rule: CacheRule,
  notes: EntryNotes,
): UncacheableReason | undefined {
  const { directives } = instructions;
  // RFC 9111 §5.2.2.3: next to must-understand, no-store is meant for the caches that do not know the status.
  if (directives.has("must-understand") ? !(status in STATUS_CODES) : directives.has("no-store")) return "no-store";
  if (directives.get("private") === "") return "private";
  if (notes.authorized && !isExplicitlyShared(directives)) return "authorization";
  if (rule.setCookie === "Bypass" && (notes.stripped || setsCookie(fields))) return "set-cookie";
  return fields.has(WITHHELD_FIELD) ? "withheld" : undefined;
}

/** Why a response that is not private is still not worth storing, if it is not (RFC 9111 §3). */
export function notWorthStoringReason(
  received: ReceivedHead,
  rule: CacheRule,
  freshness: Freshness,
): UncacheableReason | undefined {
  const { status, fields, receivedAtMs } = received;
  if (CONDITIONAL.has(status)) return "conditional";
  if (fields.has(PROXY_ONLY_FIELD)) return "proxy-only";
  if (status < 200 || NEVER_STORED.has(status)) return "status";
  if (tokenList(fields.get("vary")).includes("*")) return "vary-star";
  if (/^(text\/event-stream|multipart\/x-mixed-replace)/i.test(fields.get("content-type") ?? "")) return "event-stream";
  if (!allowsHeuristics(received) && !rule.negativeTtlMs.has(status) && statedLifetimeMs(received) === undefined) {
    return "status";
  }
  const usableUntilMs = freshness.freshUntilMs + Math.max(freshness.staleWhileRevalidateMs, freshness.staleIfErrorMs);
  const canBeRenewed = status < 300 && (fields.has("etag") || fields.has("last-modified"));
  return usableUntilMs > receivedAtMs || canBeRenewed ? undefined : "no-lifetime";
}

/** The fields that only the client whose request fetched the response may get (RFC 9111 §5.2.2.4 and §5.2.2.7). */
export function personalFields({ instructions: { directives } }: ReceivedHead, rule: CacheRule): string[] {
  return [
    ...tokenList(directives.get("private")),
    ...tokenList(directives.get("no-cache")),
    ...(rule.setCookie === "Strip" ? COOKIE_FIELDS : []),
  ];
}
