import { createHash, hash } from "node:crypto";
import type { BigIntStats } from "node:fs";
import { Readable } from "node:stream";
import { LRUCache } from "lru-cache";
import type { ByteRange } from "../../http/range.ts";
import { UpstreamFailure } from "../../upstream/failure.ts";
import type { OpenFile } from "./root.ts";

const CHUNK_BYTES = 64 * 1024;
/** Reading more than this for a hash would keep the first client waiting. */
const MAX_HASHED_BYTES = 64 * 1024 * 1024;
/** File times move in steps, so a second write soon after the first may leave them as they were. */
const SETTLED_AFTER_MS = 100;

/** One version of a file. */
interface FileContent {
  etag: string;
  length: number;
  /** All of the content, if the file is small. */
  whole?: Buffer;
}

function versionOf({ dev, ino, size, mtimeNs, ctimeNs }: BigIntStats): string {
  return [dev, ino, size, mtimeNs, ctimeNs].join();
}

/** Reads a range, and fails if the file is written to meanwhile. A file that is replaced stays open as it was. */
async function* chunksOf({ handle, stats }: OpenFile, { first, last }: ByteRange): AsyncGenerator<Buffer> {
  for (let position = first; position <= last;) {
    const chunk = Buffer.allocUnsafeSlow(Math.min(CHUNK_BYTES, last + 1 - position));
    const { bytesRead } = await handle.read(chunk, 0, chunk.length, position);
    position += bytesRead;
    const now = position > last ? await handle.stat({ bigint: true }) : stats;
    if (bytesRead === 0 || now.size !== stats.size || now.mtimeNs !== stats.mtimeNs) {
      throw new UpstreamFailure("origin-cut-short", "sent", "a file changed while it was read");
    }
    yield chunk.subarray(0, bytesRead);
  }
}

/** Streams a range of the file, and closes the file when the stream ends or is destroyed. */
export function streamFileRange(file: OpenFile, range: ByteRange): Readable {
  const body = Readable.from(chunksOf(file, range), { objectMode: false });
  return body.once("close", () => void file.handle.close().catch(() => {}));
}

const quoted = (digest: string): string => `"${digest.slice(0, 22)}"`;

async function hashOf(file: OpenFile, length: number): Promise<string> {
  const sum = createHash("sha256");
  for await (const chunk of chunksOf(file, { first: 0, last: length - 1 })) sum.update(chunk);
  return quoted(sum.digest("base64url"));
}

/** ETags are hashes of the content, because each replica may have its own copy of a file, with its own times. */
export function createContentReader(): (file: OpenFile) => Promise<FileContent> {
  const tags = new LRUCache<string, Promise<string>>({ max: 4096 });
  return async (file) => {
    const { handle, stats } = file;
    const length = Number(stats.size);
    if (length <= CHUNK_BYTES) {
      const whole = await handle.readFile();
      return { etag: quoted(hash("sha256", whole, "base64url")), length: whole.length, whole };
    }
    if (length > MAX_HASHED_BYTES) return { etag: `"${length.toString(36)}-${stats.mtimeNs.toString(36)}"`, length };
    const version = versionOf(stats);
    let tag = tags.get(version);
    if (!tag) {
      tag = hashOf(file, length);
      tag.catch(() => tags.delete(version));
      if (Math.abs(Date.now() - Number(stats.ctimeMs)) > SETTLED_AFTER_MS) tags.set(version, tag);
    }
    return { etag: await tag, length };
  };
}
