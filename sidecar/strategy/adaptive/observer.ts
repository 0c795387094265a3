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
import type { Purges } from "../../purge/purges.ts";
import type { Clock } from "../../runtime/clock.ts";
import type { Upstream } from "../../upstream/upstream.ts";
import type { AccessStats, DocumentStats } from "./access-stats.ts";
import { addUpdate } from "./timeline.ts";
import { updatesBetween, type VersionObservation } from "./versions.ts";

const MOST_VARIANTS = 4;

export interface ObserverDependencies {
  notebook: AccessStats;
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

function noteLook(
  purges: Purges,
  page: DocumentStats,
  url: string,
  variant: number,
  seen: Omit<VersionObservation, "changed">,
): void {
  const looks = (page.looks ??= new Map());
  const before = looks.get(variant);
  const look = { ...seen, changed: before !== undefined && before.version !== seen.version };
  const standing =
    before && look.changed && purges.statusOf({ ...before, url, requestedAtMs: before.atMs, checked: 0 });
  for (const update of updatesBetween(before, look, standing === "purged" || standing === "softly-purged")) {
    addUpdate(page.updates, update);
  }
  looks.delete(variant);
  looks.set(variant, look);
  if (looks.size > MOST_VARIANTS) looks.delete(looks.keys().next().value!);
}

function observe(
  { notebook, purges, clock }: ObserverDependencies,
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
  const page = notebook.pageFor(request.keyBase + target, rule.source);
  notebook.noteDelay(page, delayMs);

  const { etag, lastModifiedMs: modifiedMs } = validatorsOf(fields);
  const variant = variantOf(tokenList(fields.get("vary")), lookup);
  const seen = { atMs, modifiedMs, stamp: purges.stamp(), tags: purges.tagsOf(fields) };
  const note = (version: number, coding = ""): void =>
    noteLook(purges, page, request.host + target, crc32(key + variant + coding), { ...seen, version });
  const validator = etag?.replace(/^W\//, "") ?? fields.get("last-modified");
  if (validator !== undefined) note(crc32(validator));
  if (status === 304) return;

  const checkable = isCheckable({ key, status: 200 }, fields, selectionOf(variant), authorized ? { authorized } : {});
  const traits = { bytes: response.length ?? page.traits?.bytes ?? 0, dated: modifiedMs !== undefined, checkable };
  page.traits = traits;
  if (status !== 200 || (validator !== undefined && response.length !== undefined)) return;
  measure(response, (checksum, bytes) => {
    traits.bytes = bytes;
    if (validator === undefined) note(checksum, fields.get("content-encoding"));
  });
}

/** Notes, for documents under Adaptive, how long upstream takes and when they change. */
export function observeUpstream(parts: ObserverDependencies): Stage<Upstream> {
  return (upstream) => ({
    ...upstream,
    fetch(request, ask) {
      const rule = ask.method === "GET" ? parts.policy.ruleFor(request).choices?.Ttl : undefined;
      if (!rule || isStatement(request) || bypassOf(request, rule)) return upstream.fetch(request, ask);
      const askedMs = parts.clock.steadyMs();
      return upstream.fetch(request, ask).then((response) => {
        observe(
          parts,
          lookupOf(request, rule, upstream.partition(request)),
          response,
          parts.clock.steadyMs() - askedMs,
        );
        return response;
      });
    },
  });
}
