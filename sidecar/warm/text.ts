import { pipeline, Readable } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import { TextDecoder } from "node:util";
import { createGunzip } from "node:zlib";

/** Parsing yields to the event loop after each piece of this size, so that clients are still served. */
const PIECE_BYTES = 16 * 1024;
/** Enough to hold an XML declaration. */
const HEAD_BYTES = 256;

export type Chunks = AsyncIterable<Buffer> | Iterable<Buffer>;

/** The same bytes, in small pieces of which the first holds the whole head. */
async function* piecesOf(chunks: Chunks, maxBytes: number): AsyncGenerator<Buffer> {
  let head: Buffer | undefined = Buffer.alloc(0);
  let bytes = 0;
  for await (let chunk of chunks) {
    if ((bytes += chunk.length) > maxBytes) throw new Error(`it is larger than ${maxBytes / 2 ** 20}Mi`);
    if (head) {
      chunk = head = head.length > 0 ? Buffer.concat([head, chunk]) : chunk;
      if (head.length < HEAD_BYTES) continue;
      head = undefined;
    }
    for (let at = 0; at < chunk.length; at += PIECE_BYTES) {
      yield chunk.subarray(at, at + PIECE_BYTES);
      await nextTurn();
    }
  }
  if (head?.length) yield head;
}

/** A `.gz` file may be compressed once more in transit, so up to two layers come off. */
async function* unzipped(chunks: Chunks, maxBytes: number, layers = 2): AsyncGenerator<Buffer> {
  const pieces = piecesOf(chunks, maxBytes);
  const { value: head } = await pieces.next();
  if (!head) return;
  async function* whole(): AsyncGenerator<Buffer> {
    yield head;
    yield* pieces;
  }
  if (layers === 0 || head[0] !== 0x1f || head[1] !== 0x8b) return yield* whole();
  const inner = pipeline(Readable.from(whole()), createGunzip(), () => {});
  try {
    yield* unzipped(inner, maxBytes, layers - 1);
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    throw code?.startsWith("Z_") ? new Error(`its gzip is damaged: ${message}`) : error;
  }
}

/** XML 1.0, appendix F. */
function encodingOf(head: Buffer): string {
  const start = head.toString("hex", 0, 2);
  if (start === "fffe" || /^(?!00)..00$/.test(start)) return "utf-16le";
  if (start === "feff" || start.startsWith("00")) return "utf-16be";
  const declared = /^\s*<\?xml[^>]*\sencoding\s*=\s*["']([\w.-]+)/.exec(head.toString("latin1"))?.[1];
  // What could be read this far as single bytes is not UTF-16, though .NET often says so.
  return declared === undefined || /^utf-?16/i.test(declared) ? "utf-8" : declared;
}

function decoderFor(encoding: string): TextDecoder {
  try {
    return new TextDecoder(encoding, { fatal: true });
  } catch (cause) {
    throw new Error(`it declares the unknown encoding ${encoding.slice(0, 40)}; save it as UTF-8`, { cause });
  }
}

/** The text of a file that may be gzipped, in the encoding that its byte-order mark or XML declaration gives. */
export async function* decodeSitemap(chunks: Chunks, maxBytes: number): AsyncGenerator<string> {
  let decoder: TextDecoder | undefined;
  try {
    for await (const piece of unzipped(chunks, maxBytes)) {
      decoder ??= decoderFor(encodingOf(piece));
      yield decoder.decode(piece, { stream: true });
    }
    yield decoder?.decode() ?? "";
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "ERR_ENCODING_INVALID_ENCODED_DATA") throw error;
    throw new Error(`it is not valid ${decoder!.encoding}; save it as UTF-8`, { cause: error });
  }
}
