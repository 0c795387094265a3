/** What a site's admin listener answers to `GET /explain?url=URL&method=GET&header=Name:%20value`. */
export interface CacheExplanation {
  url: string;
  /** The replica that answers, and the one that fills this entry for the pool. */
  replica: string;
  owner: string;
  /** Where the ReplicaPolicy states the rule that matched: `spec` or `spec.rules[2]`. */
  rule: string;
  strategy: string;
  key: string;
  /** What would become of the request. */
  result: "hit" | "stale" | "miss" | "pass" | "refused";
  /** As in the `detail` of Cache-Status. Empty for a hit. */
  reason: string;
  why: string;
  /** The field that would change it. */
  remedy?: string;
  stored?: {
    status: number;
    bytes: number;
    /** ISO 8601. `freshUntil` may be `never`. */
    fetchedAt: string;
    freshUntil: string;
    tags: string[];
    varies: string[];
  };
}
