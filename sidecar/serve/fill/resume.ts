import { Readable } from "node:stream";
import { crc32 } from "node:zlib";
import { discard, type Response } from "../../http/response.ts";

/** The fields that say which bytes a body holds, and who may have them. */
const DEFINING_FIELDS = [
  "etag",
  "last-modified",
  "content-encoding",
  "content-range",
  "vary",
  "set-cookie",
  "cache-control",
  "cdn-cache-control",
  "surrogate-control",
];

function isSameRepresentation(first: Response, second: Response): boolean {
  return (
    first.status === second.status &&
    (first.length ?? second.length) === (second.length ?? first.length) &&
    DEFINING_FIELDS.every((name) => first.headers.get(name) === second.headers.get(name))
  );
}

/** The body's bytes from `start` on, provided that those before it have this checksum. */
async function* tailOf(body: Response["body"], start: number, checksum: number): AsyncGenerator<Buffer> {
  let [at, sum] = [0, 0];
  for await (const chunk of (Buffer.isBuffer(body) ? [body] : body) as AsyncIterable<Buffer>) {
    const known = chunk.subarray(0, start - at);
    [at, sum] = [at + known.length, crc32(known, sum)];
    if (at === start && sum !== checksum) break;
    if (known.length < chunk.length) yield chunk.subarray(known.length);
  }
  if (at < start || sum !== checksum) throw new Error("a peer's body was cut short, and the origin's differs from it");
}

/**
 * Lets a peer's response survive the loss of that peer. If its body breaks within `limitBytes`, the rest comes from a
 * second response, as long as that begins with the same bytes. The origin needs neither ranges nor validators for this.
 */
export function resumable(response: Response, refetch: () => Promise<Response>, limitBytes: number): Response {
  const { body: peerBody } = response;
  if (Buffer.isBuffer(peerBody)) return response;
  let second: Response | undefined;

  async function* pieces(): AsyncGenerator<Buffer> {
    let [at, checksum] = [0, 0];
    try {
      for await (const chunk of peerBody as AsyncIterable<Buffer>) {
        at += chunk.length;
        if (at <= limitBytes) checksum = crc32(chunk, checksum);
        yield chunk;
      }
    } catch (error) {
      if (at > limitBytes || body.destroyed) throw error;
      const again = await refetch();
      if (body.destroyed || !isSameRepresentation(response, again)) {
        discard(again);
        throw error;
      }
      second = again;
      yield* tailOf(again.body, at, checksum);
    }
  }

  const source = pieces();
  // Readable.from would wait for the next piece before it stopped the work behind it.
  const body: Readable = new Readable({
    highWaterMark: 1,
    read: () =>
      void source.next().then(
        ({ value }) => body.push(value ?? null),
        (error: Error) => body.destroy(error),
      ),
    destroy(error, done) {
      discard(response);
      if (second) discard(second);
      done(error);
    },
  });
  return { ...response, body };
}
