import { createReadStream } from "node:fs";
import { Readable } from "node:stream";
import { crc32 } from "node:zlib";
import { bypassOf } from "../../cache/lookup.ts";
import { readNotes } from "../../cache/notes.ts";
import { isExplicitlyShared, privateReason, WITHHELD_FIELD } from "../../cache/storable.ts";
import { receivedOf } from "../../cache/view.ts";
import type { ByteRange } from "../../http/range.ts";
import { purgeableOf } from "../../purge/purges.ts";
import { urlOf } from "../../serve/fill/fetch.ts";
import { present } from "../../serve/present.ts";
import type { UpstreamRequest, UpstreamResponse } from "../../upstream/upstream.ts";
import type { BackupDependencies } from "./dependencies.ts";
import { copyAt, type DocumentLocation } from "./naming.ts";
import type { BackupCopy } from "./store.ts";

/** `fill` is set if the response may be stored. */
export type BackupRequest = Pick<UpstreamRequest, "method" | "headers" | "fill">;

function discardDamaged({ copies, log }: BackupDependencies, copy: BackupCopy, cause: string): void {
  if (!copies.has(copy)) return;
  log.warn({ url: copy.url, cause }, "a copy in the backup is damaged, and will be fetched again");
  copies.dropBody(copy).catch((err: unknown) => log.warn({ err }, "cannot write to the backup"));
}

/** A whole body's checksum is verified before its last chunk is sent, so that a damaged body never arrives complete. */
async function* read(deps: BackupDependencies, copy: BackupCopy, range?: ByteRange): AsyncGenerator<Buffer> {
  const { file, length, crc } = copy.body!;
  const { first, last } = range ?? { first: 0, last: length - 1 };
  let [sum, left] = [0, last + 1 - first];
  if (left === 0) return;
  try {
    for await (const chunk of createReadStream(deps.copies.pathOf(copy.name, file), { start: first, end: last })) {
      sum = crc32(chunk as Buffer, sum);
      if ((left -= chunk.length) === 0 && last + 1 - first === length && sum !== crc) throw new Error("bad checksum");
      yield chunk as Buffer;
    }
    if (left > 0) throw new Error("it is cut short");
  } catch (error) {
    // Errors of the stream's consumer arrive here too, and do not mean that the copy is damaged.
    if (error instanceof Error && (left === 0 || /^ENOENT|^EIO|^it is cut/.test(error.message)))
      discardDamaged(deps, copy, error.message);
    throw error;
  }
}

function mayServe({ purgeLog }: BackupDependencies, copy: BackupCopy, { isFile, lookup }: DocumentLocation): boolean {
  const { entry } = copy;
  const received = receivedOf(entry);
  // The home's policy may have changed since it was copied.
  if (!copy.body || privateReason(received, lookup.rule, readNotes(entry))) return false;
  if (!isFile && lookup.authorized && !isExplicitlyShared(received.instructions.directives)) return false;
  const asRequested = purgeableOf(urlOf(lookup), entry.tags, entry);
  return purgeLog.statusOf(copy.purgeable) !== "purged" && purgeLog.statusOf(asRequested) !== "purged";
}

/**
 * Responds as an origin would, however old the copy, but never with one that is known to be purged. Undefined if there
 * is no copy for this request.
 */
export async function serveFromBackup(
  deps: BackupDependencies,
  location: DocumentLocation,
  { method, headers: requestHeaders, fill }: BackupRequest,
): Promise<UpstreamResponse | undefined> {
  const { id, isFile, lookup } = location;
  const bypass = bypassOf(lookup.request, lookup.rule);
  if (bypass && !(isFile && (bypass === "pure-proxy" || bypass === "bypass-cookie"))) return undefined;
  const exact = copyAt(deps.copies, location);
  // Another language or scheme is better than an error. Every copy was fetched with no cookie, so none is personal.
  const variants = deps.copies.variantsOf(id).filter(({ entry }) => entry.status === 200);
  const candidates = exact ? [exact] : variants.toSorted((a, b) => a.headers.length - b.headers.length);
  const copy = candidates.find((one) => mayServe(deps, one, location));
  if (!copy) return undefined;

  const { status, stamp, requestedAtMs, receivedAtMs } = copy.entry;
  let { fields } = receivedOf(copy.entry);
  // A remote with a policy of its own may not keep apart the clients that the home's does.
  const isKeptApart = isFile || fill?.key.includes(lookup.rule.key.suffixOf(lookup.request)) !== false;
  if (!exact || !isKeptApart) fields = fields.set(WITHHELD_FIELD, 1);
  const ignored = exact && fields.has("last-modified") ? [] : ["if-modified-since"];
  if (!exact) ignored.push("if-none-match");
  const response = await present({ method, headers: requestHeaders.without(ignored) }, status, fields, {
    length: copy.body!.length,
    seekable: true,
    read: (range) => Readable.from(read(deps, copy, range), { objectMode: false }),
  });
  return { ...response, provenance: { stamp, requestedAtMs, receivedAtMs } };
}
