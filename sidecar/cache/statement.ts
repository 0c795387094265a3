import { replicaPolicySpec } from "../../crds/replica-policy.ts";
import type { Request } from "../http/request.ts";
import { type CacheRule, compileCachePolicy } from "./policy.ts";

/**
 * Starts the `keyBase` of a call to a database's statement, once its token has been checked. No client's own request
 * has such a key, so none reaches a stored result. The space keeps it from those who read keys as URLs.
 */
export const STATEMENT_KEY = "database ";

export function isStatement({ keyBase }: Pick<Request, "keyBase">): boolean {
  return keyBase.startsWith(STATEMENT_KEY);
}

/** The site's policy is written for pages. One that ignored the query would give every call the same result. */
export const STATEMENT_RULE: CacheRule = {
  ...compileCachePolicy(replicaPolicySpec.parse({ downstreamCacheControl: "private, no-store" })).rules[0]!,
  source: "database",
};
