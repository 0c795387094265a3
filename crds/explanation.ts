import type { AdaptiveChoice } from "./policy/adaptation.ts";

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
  adaptation?: AdaptationExplanation;
}

/** What one strategy would have cost over a document's recent history. */
export interface StrategyCost {
  delaySeconds: number;
  staleResponses: number;
  bytes: number;
  /** Those three, weighted. */
  total: number;
}

/** Why the Adaptive strategy treats a document as it does. */
export interface AdaptationExplanation {
  strategy: AdaptiveChoice;
  /** Whose history that follows from: its own, that of all the rule's little-used documents, or none yet. */
  evidence: "document" | "rule" | "none";
  requests: number;
  updates: number;
  /** Only for the strategies that suit the document. */
  costs: Partial<Record<AdaptiveChoice, StrategyCost>>;
}
