import { parseHttpDate } from "../http/date.ts";
import type { Fields } from "../http/fields.ts";
import { ageFieldMs, type CacheInstructions, directiveMs } from "./directives.ts";
import type { CacheRule } from "./policy.ts";

/** A response's head, and when it was requested and received. */
export interface ReceivedHead {
  status: number;
  fields: Fields;
  instructions: CacheInstructions;
  requestedAtMs: number;
  receivedAtMs: number;
}

export interface Freshness {
  /** The moment at which its age was zero. */
  bornAtMs: number;
  freshUntilMs: number;
  staleWhileRevalidateMs: number;
  staleIfErrorMs: number;
  /** False where the origin forbids any use past the lifetime (RFC 9111 §4.2.4). */
  mayBeStale: boolean;
}

type Age = { ageMs: number; dateMs: number };

/** RFC 9110 §15.1. */
const CACHEABLE_BY_DEFAULT = new Set([200, 203, 204, 206, 300, 301, 308, 404, 405, 410, 414, 501]);

/** RFC 9111 §4.2.1. Undefined when the origin states none. */
export function statedLifetimeMs({ fields, instructions, receivedAtMs }: ReceivedHead): number | undefined {
  const { directives, targeted } = instructions;
  if (directives.get("no-cache") === "") return 0;
  const statedMs = directiveMs(directives, "s-maxage") ?? directiveMs(directives, "max-age");
  const expires = targeted ? undefined : fields.get("expires");
  if (statedMs !== undefined || expires === undefined) return statedMs;
  const dateMs = parseHttpDate(fields.get("date"), receivedAtMs) ?? receivedAtMs;
  // §5.3: an invalid date, such as 0, is in the past.
  return Math.max(0, (parseHttpDate(expires, receivedAtMs) ?? 0) - dateMs);
}

/** Whether the cache may choose a lifetime where the origin states none (RFC 9111 §4.2.2). */
export function allowsHeuristics({ status, instructions }: ReceivedHead): boolean {
  return CACHEABLE_BY_DEFAULT.has(status) || instructions.directives.has("public");
}

/** How long the strategy keeps a response fresh, from its receipt. The policy's lifetimes ignore its age. */
function strategyMs(received: ReceivedHead, rule: CacheRule, age: Age, statedMs: number | undefined): number {
  const { status, fields, receivedAtMs } = received;
  // The strategies are for documents. An error or a temporary redirect lives as the origin says.
  const strategy = status < 400 && CACHEABLE_BY_DEFAULT.has(status) ? rule.strategy : "Http";
  if (strategy === "Ttl") return rule.ttlMs;
  if (strategy === "Invalidate") return Infinity;
  const modifiedMs = parseHttpDate(fields.get("last-modified"), receivedAtMs);
  const unchangedMs = modifiedMs === undefined ? 0 : Math.max(0, age.dateMs - modifiedMs);
  if (strategy === "Alex" && modifiedMs !== undefined) return Math.min(rule.alexFactor * unchangedMs, rule.alexMaxMs);
  if (statedMs !== undefined) return statedMs - age.ageMs;
  return rule.defaultTtlMs ?? Math.min(rule.heuristicFactor * unchangedMs, rule.heuristicMaxMs) - age.ageMs;
}

/** How long a response stays fresh from its receipt, before `maxTtl` is applied. */
function remainingMs(received: ReceivedHead, rule: CacheRule, age: Age): number {
  const { status } = received;
  const statedMs = statedLifetimeMs(received);
  if (statedMs === undefined && rule.negativeTtlMs.has(status)) return rule.negativeTtlMs.get(status)!;
  if (statedMs === undefined && !allowsHeuristics(received)) return 0;
  const freshForMs = strategyMs(received, rule, age, statedMs);
  return status < 400 && rule.minTtlMs > 0 ? Math.max(freshForMs, rule.minTtlMs) : freshForMs;
}

export function freshnessOf(received: ReceivedHead, rule: CacheRule): Freshness {
  const { fields, requestedAtMs, receivedAtMs } = received;
  const { directives } = received.instructions;
  // RFC 9111 §4.2.3. Date counts whole seconds, so the time of receipt must too.
  const receivedSecondMs = Math.floor(receivedAtMs / 1000) * 1000;
  const dateMs = parseHttpDate(fields.get("date"), receivedAtMs) ?? receivedSecondMs;
  const ageMs = Math.max(receivedSecondMs - dateMs, ageFieldMs(fields) + Math.max(0, receivedAtMs - requestedAtMs));
  const freshForMs = Math.min(remainingMs(received, rule, { ageMs, dateMs }), rule.maxTtlMs);

  const forbidden =
    directives.has("must-revalidate") || directives.has("proxy-revalidate") || directives.get("no-cache") === "";
  // A page with no lifetime at all is most likely made for one client, so only its origin can give it a window.
  const hasLifetime = freshForMs + ageMs > 0 && (freshForMs > 0 || statedLifetimeMs(received) !== undefined);
  const windowMs = (policyMs: number | undefined, name: string): number => {
    const originMs = directiveMs(directives, name) ?? 0;
    if (forbidden) return 0;
    return hasLifetime ? (policyMs ?? originMs) : Math.min(policyMs ?? Infinity, originMs);
  };
  return {
    bornAtMs: receivedAtMs - ageMs,
    freshUntilMs: receivedAtMs + freshForMs,
    staleWhileRevalidateMs: windowMs(rule.staleWhileRevalidateMs, "stale-while-revalidate"),
    staleIfErrorMs: windowMs(rule.staleIfErrorMs, "stale-if-error"),
    // s-maxage implies proxy-revalidate (§5.2.2.10), which a stated window lifts but a client's max-stale does not.
    mayBeStale: !forbidden && !directives.has("s-maxage"),
  };
}
