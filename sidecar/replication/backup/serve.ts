import { createReadStream } from "node:fs";
import { Readable } from "node:stream";
import { crc32 } from "node:zlib";
import { bypassOf } from "../../cache/lookup.ts";
import { readNotes } from "../../cache/notes.ts";
import { isExplicitlyShared, privateReason, WITHHELD_FIELD } from "../../cache/storable.ts";
import { receivedOf } from "../../cache/view.ts";
import type { Fields } from "../../http/fields.ts";
import type { ByteRange } from "../../http/range.ts";
import type { Request } from "../../http/request.ts";
import type { PurgeLog } from "../../purge/log/log.ts";
import { urlOf } from "../../serve/fill/fetch.ts";
import { present } from "../../serve/present.ts";
import type { UpstreamRequest, UpstreamResponse } from "../../upstream/upstream.ts";
import { copyAt, type DocumentLocation } from "./catalog.ts";
import type { BackupCopy, BackupStore } from "./store.ts";

export interface ServeBackupDependencies {
  shelf: BackupStore;
  purgeLog: PurgeLog;
  onDamage(copy: BackupCopy, cause: string): void;
}

/** A whole body is checked as it passes. Its last piece waits for the result, so that a damaged one is never whole. */
async function* read(
  { shelf, onDamage }: ServeBackupDependencies,
  copy: BackupCopy,
  range?: ByteRange,
): AsyncGenerator<Buffer> {
  const { file, length, crc } = copy.body!;
  const { first, last } = range ?? { first: 0, last: length - 1 };
  let [sum, left] = [0, last + 1 - first];
  if (left === 0) return;
  try {
    for await (const chunk of createReadStream(shelf.pathOf(copy.name, file), { start: first, end: last })) {
      sum = crc32(chunk as Buffer, sum);
      if ((left -= chunk.length) === 0 && last + 1 - first === length && sum !== crc) throw new Error("bad checksum");
      yield chunk as Buffer;
    }
    if (left > 0) throw new Error("it is cut short");
  } catch (error) {
    // The reader's own errors come through here too.
    if (error instanceof Error && (left === 0 || /^ENOENT|^EIO|^it is cut/.test(error.message)))
      onDamage(copy, error.message);
    throw error;
  }
}

function mayGive(
  { purgeLog }: ServeBackupDependencies,
  copy: BackupCopy,
  { isFile, lookup }: DocumentLocation,
): boolean {
  const { entry } = copy;
  const received = receivedOf(entry);
  // The home's policy may have changed since it was copied.
  if (!copy.body || privateReason(received, lookup.rule, readNotes(entry))) return false;
  if (!isFile && lookup.authorized && !isExplicitlyShared(received.instructions.directives)) return false;
  const asAsked = { ...entry, url: urlOf(lookup), checked: 0 };
  return purgeLog.statusOf(copy.probe) !== "purged" && purgeLog.statusOf(asAsked) !== "purged";
}

/**
 * Answers from the shelf as an origin would, however old the copy, but never with one that is known to be purged.
 * Undefined if there is nothing for this request. `fill` is set if the answer may be stored.
 */
export async function serveFromBackup(
  parts: ServeBackupDependencies,
  place: DocumentLocation,
  { method, headers: asked, fill }: Pick<Request, "method"> & { headers: Fields; fill?: UpstreamRequest["fill"] },
): Promise<UpstreamResponse | undefined> {
  const { id, isFile, lookup } = place;
  const bypass = bypassOf(lookup.request, lookup.rule);
  if (bypass && !(isFile && (bypass === "pure-proxy" || bypass === "bypass-cookie"))) return undefined;
  const exact = copyAt(parts.shelf, place);
  // Another language or scheme is better than an error. Every copy was fetched with no cookie, so none is anybody's own.
  const near = parts.shelf.of(id).filter(({ entry }) => entry.status === 200);
  const candidates = exact ? [exact] : near.toSorted((a, b) => a.headers.length - b.headers.length);
  const copy = candidates.find((one) => mayGive(parts, one, place));
  if (!copy) return undefined;

  const { status, stamp, requestedAtMs, receivedAtMs } = copy.entry;
  let { fields } = receivedOf(copy.entry);
  // A remote with a policy of its own may not keep apart the clients that the home's does.
  const isKeptApart = isFile || fill?.key.includes(lookup.rule.key.suffixOf(lookup.request)) !== false;
  if (!exact || !isKeptApart) fields = fields.set(WITHHELD_FIELD, 1);
  const ignored = exact
    ? fields.has("last-modified")
      ? []
      : ["if-modified-since"]
    : ["if-none-match", "if-modified-since"];
  const response = await present({ method, headers: asked.without(ignored) }, status, fields, {
    length: copy.body!.length,
    seekable: true,
    read: (range) => Readable.from(read(parts, copy, range), { objectMode: false }),
  });
  return { ...response, provenance: { stamp, requestedAtMs, receivedAtMs } };
}
