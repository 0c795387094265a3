import { randomBytes } from "node:crypto";
import { Readable } from "node:stream";
import { ifRangeHolds, isNotModified, validatorsOf } from "../http/conditions.ts";
import { Fields } from "../http/fields.ts";
import { piecesOf } from "../http/pieces.ts";
import { type ByteRange, formatContentRange, parseRange } from "../http/range.ts";
import type { Request } from "../http/request.ts";
import { NO_BODY, type Response } from "../http/response.ts";

/** A body that is not in one buffer. */
export interface BodySource {
  length: number | undefined;
  /** With no range: all of it. */
  read(range?: ByteRange): Readable | Promise<Readable>;
  /** Whether it can be read more than once, in any order. */
  seekable?: boolean;
  /** Called in place of `read` when the body is not needed. */
  drop?(): void;
}

/** They describe a body, which a 304 or a 416 does not have (RFC 9110 §15.4.5). */
const OF_THE_BODY = [
  "content-type",
  "content-encoding",
  "content-language",
  "content-md5",
  "content-digest",
  "content-range",
];

function respond(status: number, headers: Fields, body: Buffer | Readable, length: number | undefined): Response {
  return { status, headers, body, length, dated: true, outcome: undefined, release: undefined };
}

function withBody(
  status: number,
  headers: Fields,
  content: Buffer | BodySource,
  range?: ByteRange,
): Response | Promise<Response> {
  const length = range ? range.last - range.first + 1 : content.length;
  if (Buffer.isBuffer(content)) {
    return respond(status, headers, range ? content.subarray(range.first, range.last + 1) : content, length);
  }
  const body = content.read(range);
  return body instanceof Promise
    ? body.then((stream) => respond(status, headers, stream, length))
    : respond(status, headers, body, length);
}

function withoutBody(
  status: number,
  headers: Fields,
  content: Buffer | BodySource,
  length: number | undefined,
): Response {
  if (!Buffer.isBuffer(content)) content.drop?.();
  return respond(status, headers, NO_BODY, length);
}

/** RFC 9110 §14.6. */
function multipart(headers: Fields, content: Buffer | BodySource, ranges: ByteRange[]): Response {
  const boundary = randomBytes(16).toString("hex");
  const parts = ranges.map((range) => {
    const fields = {
      "Content-Type": headers.get("content-type"),
      "Content-Range": formatContentRange({ range, length: content.length }),
    };
    return { range, opening: Buffer.from(`\r\n--${boundary}\r\n${Fields.of(fields).text}\r\n`, "latin1") };
  });
  const closing = Buffer.from(`\r\n--${boundary}--\r\n`);
  async function* pieces(): AsyncGenerator<Buffer> {
    for (const { range, opening } of parts) {
      yield opening;
      yield* Buffer.isBuffer(content) ? piecesOf(content, range.first, range.last + 1) : await content.read(range);
    }
    yield closing;
  }
  const length = parts.reduce(
    (sum, { range, opening }) => sum + opening.length + range.last - range.first + 1,
    closing.length,
  );
  const fields = headers.set("Content-Type", `multipart/byteranges; boundary=${boundary}`);
  return respond(206, fields, Readable.from(pieces(), { objectMode: false }), length);
}

/** Makes a whole response into the answer to this request's method, conditions and range (RFC 9110 §13.2.2). */
export function present(
  request: Pick<Request, "method" | "headers">,
  status: number,
  headers: Fields,
  content: Buffer | BodySource,
): Response | Promise<Response> {
  const asked = request.headers;
  if ((asked.has("if-none-match") || asked.has("if-modified-since")) && status >= 200 && status < 300) {
    const { etag, lastModifiedMs, dateMs } = validatorsOf(headers);
    // RFC 9111 §4.3.2: with no Last-Modified, a cache goes by Date.
    if (isNotModified(asked, { etag, lastModifiedMs: lastModifiedMs ?? dateMs })) {
      return withoutBody(304, headers.without(OF_THE_BODY), content, undefined);
    }
  }
  const { length } = content;
  if (request.method === "HEAD") return withoutBody(status, headers, content, length);

  const range = status === 200 && length !== undefined ? asked.get("range") : undefined;
  const ranges =
    range !== undefined && ifRangeHolds(asked, validatorsOf(headers)) ? parseRange(range, length!) : "ignore";
  if (ranges === "ignore") return withBody(status, headers, content);
  if (ranges === "unsatisfiable") {
    const fields = headers.without([...OF_THE_BODY, "cache-control", "cdn-cache-control", "expires"]);
    return withoutBody(416, fields.append("Content-Range", formatContentRange({ length })), content, 0);
  }
  const partial = headers.without(["content-md5", "content-digest", "content-range"]);
  if (ranges.length === 1) {
    return withBody(
      206,
      partial.append("Content-Range", formatContentRange({ range: ranges[0], length })),
      content,
      ranges[0],
    );
  }
  // Parts cannot each carry a coding, and a body that passes only once cannot be read out of order.
  const canCut = (Buffer.isBuffer(content) || content.seekable) && !headers.has("content-encoding");
  return canCut ? multipart(partial, content, ranges) : withBody(status, headers, content);
}
