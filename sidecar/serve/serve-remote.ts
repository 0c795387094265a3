import { possibleCookieNames } from "../cache/cookies.ts";
import { bypassOf, fillField, type Lookup, lookupOf, SELECTING_FIELDS } from "../cache/lookup.ts";
import type { CacheRule } from "../cache/policy.ts";
import { WITHHELD_FIELD } from "../cache/storable.ts";
import { capabilityOf } from "../cache/template.ts";
import type { Fields } from "../http/fields.ts";
import type { Problem } from "../http/local-response.ts";
import type { Request } from "../http/request.ts";
import { discard } from "../http/response.ts";
import type { LoopDetection } from "../upstream/loop-detection.ts";
import { UpstreamError, type UpstreamRequest } from "../upstream/upstream.ts";
import { singleUseBody } from "./deliver.ts";
import { failedFetch, type FetchResult, PROBLEM_FIELD } from "./fill/fetch.ts";
import { forward, type PassDependencies } from "./pass.ts";
import { present } from "./present.ts";
import { servePeer, type ServePeerDependencies } from "./serve-peer.ts";
import { firstSliceOf } from "./slices/first-slice.ts";
import { VersionChanged } from "./slices/sliced-object.ts";

/** `isCopy`: it came through this site's cache, so its stamp and times are the entry's. */
export type RemoteFetchResult = FetchResult & { isCopy: boolean };

/** Whether this site keeps apart clients that a remote, under a policy of its own, would give one copy. */
function isPersonal({ request, rule }: Lookup, headers: Fields, partition: string, remoteKey: string): boolean {
  if (rule.bypassesCookie && possibleCookieNames(headers.get("cookie") ?? "").some(rule.bypassesCookie)) return true;
  return !remoteKey.includes(rule.key.suffixOf(request)) || !remoteKey.includes(partition);
}

/** The cache's own copy, as the origin would have answered these fields. Undefined: only the origin can. */
async function fromCache(
  parts: ServePeerDependencies,
  lookup: Lookup,
  headers: Fields,
): Promise<FetchResult | undefined> {
  const range = headers.get("range");
  const slice = firstSliceOf(range, lookup.rule, parts.store);
  const copy = await servePeer(parts, { lookup, range, storedOnly: false, remote: { slice } }).catch(
    (error: unknown) => {
      if (error instanceof VersionChanged || error instanceof UpstreamError) return undefined;
      throw error;
    },
  );
  if (!copy) return undefined;
  let { response } = copy;
  const problem = response.headers.get(PROBLEM_FIELD);
  if (problem !== undefined) return failedFetch(parts, JSON.parse(problem) as Problem);
  if (range !== undefined && response.headers.has("content-encoding")) return void discard(response);
  if (response.status === 200) {
    // With no Last-Modified, `present` would go by Date, which says nothing about when it last changed.
    const asked = response.headers.has("last-modified") ? headers : headers.without(["if-modified-since"]);
    const { body, release } = response;
    const content = Buffer.isBuffer(body) ? body : singleUseBody({ ...response, release: undefined });
    response = { ...(await present({ method: "GET", headers: asked }, 200, response.headers, content)), release };
  }
  return { ...copy, response, keep: true };
}

/**
 * Answers a remote as an origin would. `request` is the remote's client's, and `headers` are what the remote would send
 * an origin for it. The cache answers a fill where it would itself have asked the origin the same.
 */
export async function serveRemote(
  parts: ServePeerDependencies & PassDependencies & { loops: Pick<LoopDetection, "check"> },
  rule: CacheRule,
  { request, headers, fill }: { request: Request; headers: Fields; fill: UpstreamRequest["fill"] },
): Promise<RemoteFetchResult> {
  const asSent = { ...request, upstreamHeaders: () => headers };
  if (!fill) return { ...(await forward(parts, asSent, rule, headers)), isCopy: false };

  const partition = parts.upstream.partition(request);
  const client = { ...request, headers: request.headers.without(SELECTING_FIELDS) };
  const lookup = lookupOf(client, rule, partition);
  const isSame = !bypassOf(client, rule) && fillField(lookup, "cookie") === headers.get("cookie");
  // Under a policy of its own, the remote may not assemble a template that this site was given.
  const isAsCapable = (headers.get("surrogate-capability") ?? capabilityOf(rule.esi)) === capabilityOf(rule.esi);
  const mayLend = fill.takesCopy && isSame && isAsCapable && !parts.loops.check(request);
  const copy = mayLend ? await fromCache(parts, lookup, headers) : undefined;
  const answer = copy ?? (await forward(parts, asSent, rule, headers));
  const { response } = answer;
  if (isPersonal(lookup, headers, partition, fill.key)) response.headers = response.headers.set(WITHHELD_FIELD, 1);
  return { ...answer, isCopy: copy !== undefined };
}
