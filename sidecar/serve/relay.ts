import { bypassOf, fillField, lookupOf, SELECTING_FIELDS, type Lookup } from "../cache/lookup.ts";
import { possibleCookieNames } from "../cache/cookies.ts";
import type { Rule } from "../cache/policy.ts";
import { WITHHELD_FIELD } from "../cache/storable.ts";
import { capabilityOf } from "../cache/template.ts";
import type { Fields } from "../message/fields.ts";
import type { Problem } from "../message/local-response.ts";
import type { Request } from "../message/request.ts";
import { discard } from "../message/response.ts";
import { UpstreamError, type Ask } from "../origin/upstream.ts";
import { failed, PROBLEM_FIELD, type Answer } from "./ask.ts";
import { onceThrough } from "./deliver.ts";
import { firstSliceOf } from "./first-slice.ts";
import { lend, type LendParts } from "./lend.ts";
import { forward, type PassParts } from "./pass.ts";
import { present } from "./present.ts";
import { VersionChanged } from "./sliced.ts";

/** `isCopy`: it came through this site's cache, so its stamp and times are the entry's. */
export type Relayed = Answer & { isCopy: boolean };

/** Whether this site keeps apart clients that a remote, under a policy of its own, would give one copy. */
function isPersonal({ request, rule }: Lookup, headers: Fields, partition: string, remoteKey: string): boolean {
  if (rule.bypassesCookie && possibleCookieNames(headers.get("cookie") ?? "").some(rule.bypassesCookie)) return true;
  return !remoteKey.includes(rule.key.suffixOf(request)) || !remoteKey.includes(partition);
}

/** The cache's own copy, as the origin would have answered these fields. Undefined: only the origin can. */
async function fromCache(parts: LendParts, lookup: Lookup, headers: Fields): Promise<Answer | undefined> {
  const range = headers.get("range");
  const slice = firstSliceOf(range, lookup.rule, parts.store);
  const copy = await lend(parts, { lookup, range, storedOnly: false, remote: { slice } }).catch((error: unknown) => {
    if (error instanceof VersionChanged || error instanceof UpstreamError) return undefined;
    throw error;
  });
  if (!copy) return undefined;
  let { response } = copy;
  const problem = response.headers.get(PROBLEM_FIELD);
  if (problem !== undefined) return failed(parts, JSON.parse(problem) as Problem);
  if (range !== undefined && response.headers.has("content-encoding")) return void discard(response);
  if (response.status === 200) {
    // With no Last-Modified, `present` would go by Date, which says nothing about when it last changed.
    const asked = response.headers.has("last-modified") ? headers : headers.without(["if-modified-since"]);
    const { body, release } = response;
    const content = Buffer.isBuffer(body) ? body : onceThrough({ ...response, release: undefined });
    response = { ...(await present({ method: "GET", headers: asked }, 200, response.headers, content)), release };
  }
  return { ...copy, response, keep: true };
}

/**
 * Answers a remote as an origin would. `request` is the remote's client's, and `headers` are what the remote would send
 * an origin for it. The cache answers a fill where it would itself have asked the origin the same.
 */
export async function relay(
  parts: LendParts & PassParts,
  rule: Rule,
  { request, headers, fill }: { request: Request; headers: Fields; fill: Ask["fill"] },
): Promise<Relayed> {
  const asSent = { ...request, upstreamHeaders: () => headers };
  if (!fill) return { ...(await forward(parts, asSent, rule, headers)), isCopy: false };

  const partition = parts.upstream.partition(request);
  const client = { ...request, headers: request.headers.without(SELECTING_FIELDS) };
  const lookup = lookupOf(client, rule, partition);
  const isSame = !bypassOf(client, rule) && fillField(lookup, "cookie") === headers.get("cookie");
  // Under a policy of its own, the remote may not assemble a template that this site was given.
  const isAsCapable = (headers.get("surrogate-capability") ?? capabilityOf(rule.esi)) === capabilityOf(rule.esi);
  const mayLend = fill.takesCopy && isSame && isAsCapable && !parts.upstream.loop(request);
  const copy = mayLend ? await fromCache(parts, lookup, headers) : undefined;
  const answer = copy ?? (await forward(parts, asSent, rule, headers));
  const { response } = answer;
  if (isPersonal(lookup, headers, partition, fill.key)) response.headers = response.headers.set(WITHHELD_FIELD, 1);
  return { ...answer, isCopy: copy !== undefined };
}
