import { replicaPolicySpec } from "../../crds/replica-policy.ts";
import type { Request } from "../http/request.ts";
import { type CacheRule, compileCachePolicy } from "./policy.ts";

/**
 * Starts the `keyBase` of a call to a database's statement. No client's own request has such a key, so none reaches a
 * stored result. The space makes `isPlainKey` false, so that nothing takes the key for a URL.
 */
const STATEMENT_KEY = "database ";

export function statementKeyBase(databaseId: string, version = ""): string {
  return `${STATEMENT_KEY}${databaseId} ${version}`;
}

/** The database that a `keyBase` names, if any. Between replicas and sites, only the key says so. */
export function databaseIdIn(keyBase: string): string | undefined {
  return keyBase.startsWith(STATEMENT_KEY) ? keyBase.split(" ")[1] : undefined;
}

export function isStatement({ databaseId }: Pick<Request, "databaseId">): boolean {
  return databaseId !== undefined;
}

/** The site's policy is written for pages. One that ignored the query would give every call the same result. */
export const STATEMENT_RULE: CacheRule = {
  ...compileCachePolicy(replicaPolicySpec.parse({ downstreamCacheControl: "private, no-store" })).rules[0]!,
  source: "database",
};
