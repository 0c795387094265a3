import { Readable } from "node:stream";
import { crc32 } from "node:zlib";
import { discard, type Response } from "../../http/response.ts";

/** What says which bytes a body holds, and who may have them. */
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

function isAlike(first: Response, second: Response): boolean {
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
 * A borrowed response whose body outlives its lender. If that breaks within `limitBytes`, the rest comes from a second
 * response, as long as it begins with the same bytes. That takes neither ranges nor a validator of the origin.
 */
export function resumable(response: Response, askAgain: () => Promise<Response>, limitBytes: number): Response {
  const { body: lent } = response;
  if (Buffer.isBuffer(lent)) return response;
  let second: Response | undefined;

  async function* pieces(): AsyncGenerator<Buffer> {
    let [at, checksum] = [0, 0];
    try {
      for await (const chunk of lent as AsyncIterable<Buffer>) {
        at += chunk.length;
        if (at <= limitBytes) checksum = crc32(chunk, checksum);
        yield chunk;
      }
    } catch (error) {
      if (at > limitBytes || body.destroyed) throw error;
      const again = await askAgain();
      if (body.destroyed || !isAlike(response, again)) {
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
