import { bypassOf, CONDITIONAL_FIELDS, fillField, hasBypassCookie, type Lookup, lookupOf } from "../cache/lookup.ts";
import type { CacheRule } from "../cache/policy.ts";
import { WITHHELD_FIELD } from "../cache/storable.ts";
import { capabilityOf } from "../cache/template.ts";
import type { Fields } from "../http/fields.ts";
import type { Problem } from "../http/local-response.ts";
import type { Request } from "../http/request.ts";
import { discard } from "../http/response.ts";
import type { LoopDetection } from "../upstream/loop-detection.ts";
import type { UpstreamRequest } from "../upstream/upstream.ts";
import { singleUseBody } from "./deliver-unshared.ts";
import type { ServeDependencies } from "./dependencies.ts";
import { failedFetch, type FetchResult, PROBLEM_FIELD } from "./fill/fetch.ts";
import type { PassUpstream } from "./pass.ts";
import { comparableConditions, present } from "./present.ts";
import type { ServeCopy } from "./serve-peer.ts";
import { firstSliceOf } from "./slices/sliced-object.ts";

/** `isCopy`: it came through this site's cache, so its stamp and times are the entry's. */
export type RemoteFetchResult = FetchResult & { isCopy: boolean };

/** `request` is that of the remote's client, and `outgoing` is what the remote would send an origin for it. */
type ServeRemote = (
  request: Request,
  rule: CacheRule,
  outgoing: Pick<UpstreamRequest, "headers" | "fill">,
) => Promise<RemoteFetchResult>;

/** Whether this site keeps apart clients that a remote, under a policy of its own, would give one copy. */
function isPersonal({ request, rule }: Lookup, headers: Fields, partition: string, remoteKey: string): boolean {
  if (hasBypassCookie(headers, rule)) return true;
  return !remoteKey.includes(rule.key.suffixOf(request)) || !remoteKey.includes(partition);
}

/** Whether this site's own fill would ask the origin the same as the remote's does. */
function isSameFill(lookup: Lookup, headers: Fields): boolean {
  if (bypassOf(lookup.request, lookup.rule) || fillField(lookup, "cookie") !== headers.get("cookie")) return false;
  // Under a policy of its own, the remote may not assemble a template that this site was given.
  const capability = capabilityOf(lookup.rule.esi);
  return (headers.get("surrogate-capability") ?? capability) === capability;
}

/** Answers a remote site as an origin would: from the cache where that gives the same, and otherwise from upstream. */
export function createServeRemote(
  deps: ServeDependencies,
  {
    passUpstream,
    serveCopy,
    loops,
  }: { passUpstream: PassUpstream; serveCopy: ServeCopy; loops: Pick<LoopDetection, "check"> },
): ServeRemote {
  /** The cache's copy, as the origin would have answered these fields. Undefined: only the origin can answer. */
  async function fromCache(lookup: Lookup, headers: Fields): Promise<FetchResult | undefined> {
    const range = headers.get("range");
    const slice = firstSliceOf(range, lookup.rule, deps.store);
    const copy = await serveCopy({ lookup, range, storedOnly: false, remote: { slice } });
    if (!copy) return undefined;
    let { response } = copy;
    const problem = response.headers.get(PROBLEM_FIELD);
    if (problem !== undefined) return failedFetch(deps, JSON.parse(problem) as Problem);
    if (range !== undefined && response.headers.has("content-encoding")) return void discard(response);
    if (response.status === 200) {
      const get = { method: "GET", headers: comparableConditions(headers, response.headers) };
      const { body, release } = response;
      const content = Buffer.isBuffer(body) ? body : singleUseBody({ ...response, release: undefined });
      response = { ...(await present(get, 200, response.headers, content)), release };
    }
    return { ...copy, response, keep: true };
  }

  return async (request, rule, { headers, fill }) => {
    const asSent = { ...request, upstreamHeaders: () => headers };
    if (!fill) return { ...(await passUpstream(asSent, rule, headers)), isCopy: false };

    const partition = deps.upstream.partition(request);
    const lookup = lookupOf({ ...request, headers: request.headers.without(CONDITIONAL_FIELDS) }, rule, partition);
    const mayUseCache = fill.takesCopy && isSameFill(lookup, headers) && !loops.check(request);
    const copy = mayUseCache ? await fromCache(lookup, headers) : undefined;
    const fetched = copy ?? (await passUpstream(asSent, rule, headers));
    const { response } = fetched;
    if (isPersonal(lookup, headers, partition, fill.key)) response.headers = response.headers.set(WITHHELD_FIELD, 1);
    return { ...fetched, isCopy: copy !== undefined };
  };
}
