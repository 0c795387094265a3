import { pipeline, Transform } from "node:stream";
import { crc32 } from "node:zlib";
import { isCheckable } from "../../cache/checkable.ts";
import { instructionsOf } from "../../cache/directives.ts";
import { bypassOf, type Lookup, lookupOf } from "../../cache/lookup.ts";
import type { CachePolicy } from "../../cache/policy.ts";
import { isStatement } from "../../cache/statement.ts";
import { privateReason } from "../../cache/storable.ts";
import { selectionOf, variantOf } from "../../cache/vary.ts";
import { validatorsOf } from "../../http/conditions.ts";
import { tokenList } from "../../http/hop-by-hop.ts";
import type { Response } from "../../http/response.ts";
import type { Stage } from "../../http/stage.ts";
import { purgeableOf, type Purges } from "../../purge/purges.ts";
import type { Clock } from "../../runtime/clock.ts";
import type { Upstream } from "../../upstream/upstream.ts";
import type { AccessStats, DocumentStats } from "./access-stats.ts";
import { addUpdate } from "./timeline.ts";
import { updatesBetween, type VersionObservation } from "./versions.ts";

const MAX_VARIANTS = 4;

interface ObserverDependencies {
  stats: AccessStats;
  purges: Purges;
  clock: Clock;
  policy: CachePolicy;
}

/** Gives the body's checksum and length once it has gone by whole. */
function measure(response: Response, done: (checksum: number, bytes: number) => void): void {
  const { body } = response;
  if (Buffer.isBuffer(body)) return done(crc32(body), body.length);
  let [checksum, bytes] = [0, 0];
  const tap = new Transform({
    transform(piece: Buffer, _encoding, next) {
      [checksum, bytes] = [crc32(piece, checksum), bytes + piece.length];
      next(null, piece);
    },
  });
  response.body = pipeline(body, tap, (error) => error || done(checksum, bytes));
}

function recordVersion(
  purges: Purges,
  document: DocumentStats,
  url: string,
  variant: number,
  seen: Omit<VersionObservation, "changed">,
): void {
  const versions = (document.versions ??= new Map());
  const before = versions.get(variant);
  const observed = { ...seen, changed: before !== undefined && before.version !== seen.version };
  const copy = before && observed.changed && purgeableOf(url, before.tags, { ...before, requestedAtMs: before.atMs });
  const status = copy && purges.statusOf(copy);
  for (const update of updatesBetween(before, observed, status === "purged" || status === "softly-purged")) {
    addUpdate(document.updates, update);
  }
  versions.delete(variant);
  versions.set(variant, observed);
  if (versions.size > MAX_VARIANTS) versions.delete(versions.keys().next().value!);
}

function observe(
  { stats, purges, clock }: ObserverDependencies,
  lookup: Lookup,
  response: Response,
  delayMs: number,
): void {
  const { request, rule, target, key, authorized } = lookup;
  const { status, headers: fields } = response;
  const atMs = clock.nowMs();
  const received = { status, fields, instructions: instructionsOf(fields), requestedAtMs: atMs, receivedAtMs: atMs };
  // One user's page differs from another's without having changed.
  if (![200, 206, 304].includes(status) || privateReason(received, rule, authorized ? { authorized } : {})) return;
  const document = stats.statsFor(request.keyBase + target, rule.source);
  stats.recordDelay(document, delayMs);

  const { etag, lastModifiedMs: modifiedMs } = validatorsOf(fields);
  const variant = variantOf(tokenList(fields.get("vary")), lookup);
  const seen = { atMs, modifiedMs, stamp: purges.stamp(), tags: purges.tagsOf(fields) };
  const record = (version: number, coding = ""): void =>
    recordVersion(purges, document, request.host + target, crc32(key + variant + coding), { ...seen, version });
  const validator = etag?.replace(/^W\//, "") ?? fields.get("last-modified");
  if (validator !== undefined) record(crc32(validator));
  if (status === 304) return;

  const checkable = isCheckable({ key, status: 200 }, fields, selectionOf(variant), authorized ? { authorized } : {});
  const traits = { bytes: response.length ?? document.traits?.bytes ?? 0, dated: modifiedMs !== undefined, checkable };
  document.traits = traits;
  if (status !== 200 || (validator !== undefined && response.length !== undefined)) return;
  measure(response, (checksum, bytes) => {
    traits.bytes = bytes;
    if (validator === undefined) record(checksum, fields.get("content-encoding"));
  });
}

/** Records, for documents under Adaptive, how long upstream takes and when they change. */
export function observeUpstream(deps: ObserverDependencies): Stage<Upstream> {
  return (upstream) => ({
    ...upstream,
    fetch(request, outgoing) {
      const rule = outgoing.method === "GET" ? deps.policy.ruleFor(request).choices?.Ttl : undefined;
      if (!rule || isStatement(request) || bypassOf(request, rule)) return upstream.fetch(request, outgoing);
      const startMs = deps.clock.steadyMs();
      return upstream.fetch(request, outgoing).then((response) => {
        const lookup = lookupOf(request, rule, upstream.partition(request));
        observe(deps, lookup, response, deps.clock.steadyMs() - startMs);
        return response;
      });
    },
  });
}
