/** What a reason means, and which field would change it. `spindrift explain` prints both. */
export interface ReasonText {
  why: string;
  remedy?: string;
}

/** Why a request goes past the cache. */
export const BYPASS_REASONS = {
  method: { why: "Only GET and HEAD are answered from the cache." },
  upgrade: { why: "The request asks to switch protocols." },
  "request-body": { why: "The request has a body, which the key does not hold." },
  "pure-proxy": { why: "The strategy is PureProxy.", remedy: "Choose another `strategy`." },
  "ambiguous-path": { why: "Origins differ on what the path means, and its readings come under different rules." },
  "bypass-cookie": { why: "The request has a cookie that marks a session.", remedy: "Narrow `bypassCookies`." },
  precondition: { why: "Only the origin can evaluate If-Match and If-Unmodified-Since." },
  "request-no-store": { why: "The request says no-store.", remedy: "Set `clientDirectives: Ignore`." },
} satisfies Record<string, ReasonText>;
export type BypassReason = keyof typeof BYPASS_REASONS;

/** Why a response is not stored. */
export const UNCACHEABLE_REASONS = {
  private: { why: "The origin marks the response private.", remedy: "No field overrides that; change the origin." },
  "no-store": { why: "The origin says no-store.", remedy: "No field overrides that; change the origin." },
  authorization: {
    why: "The request has credentials, and the response is not explicitly shared.",
    remedy: "Have the origin send public or s-maxage.",
  },
  "set-cookie": {
    why: "The response sets a cookie.",
    remedy: "Set `setCookie: Strip` if the page is the same for all.",
  },
  withheld: {
    why: "The home's policy keeps this response from some clients, and this remote's own policy would not.",
    remedy: "Give the remote's policy the home's `key` and `bypassCookies`, or remove its `policyRef`.",
  },
  "proxy-only": { why: "It came from a neighbour whose responses are not stored.", remedy: "Remove `proxyOnly`." },
  "vary-star": { why: "The response varies by `*`, so no other request can match it." },
  "event-stream": { why: "The response is a stream of events." },
  status: {
    why: "Responses with this status are not stored unless they state a lifetime.",
    remedy: "List the status in `negativeCaching`.",
  },
  "no-lifetime": {
    why: "The response has no lifetime left, and no validator to renew it with.",
    remedy: "Set `defaultTtl` or `minTtl`, or the Ttl `strategy`.",
  },
  "too-large": {
    why: "The body is over the greatest entry size, and has no strong validator or no length to slice it by.",
    remedy: "Raise the CacheSite's `store.maxEntrySize`.",
  },
  "too-small": {
    why: "The body is under the least entry size.",
    remedy: "Lower the CacheSite's `store.minEntrySize`.",
  },
  "no-room": { why: "Readers and fills hold all of the memory.", remedy: "Raise the CacheSite's `store.memory`." },
  "no-validator": { why: "The ranges of a response with no strong validator cannot be joined." },
  "no-slices": {
    why: "Twice in a row the origin answered for a slice with other bytes or another validator.",
    remedy: "Lower `sliceSize` to what the origin sends at once, and have all origins give one ETag.",
  },
  conditional: { why: "The origin answered only the client's own condition or range." },
} satisfies Record<string, ReasonText>;
export type UncacheableReason = keyof typeof UNCACHEABLE_REASONS;

/** Why the store does not answer a request that may be cached. */
export const MISS_REASONS = {
  cold: { why: "Nothing is stored for it; the next request fills it." },
  vary: {
    why: "What is stored was chosen by other request headers.",
    remedy: "See `forwardCookies`, and the origin's Vary.",
  },
  expired: { why: "The stored copy is past its lifetime, and the next request revalidates it." },
  purged: { why: "The stored copy was purged." },
  unproven: { why: "The stored copy may have missed a purge, and the next request revalidates it." },
  unchecked: {
    why: "The heartbeat has not reached the stored copy for a while, and the next request revalidates it.",
    remedy: "Raise `heartbeat.maxChecksPerSecond` or `heartbeat.interval`.",
  },
  "client-directive": { why: "The request asks for a newer copy.", remedy: "Set `clientDirectives: Ignore`." },
} satisfies Record<string, ReasonText>;
export type MissReason = keyof typeof MISS_REASONS;

/** Why a copy is served past its lifetime. */
export type StaleReason = "stale-while-revalidate" | "stale-if-error" | "max-stale" | "offline";
