import { randomBytes } from "node:crypto";
import { Readable } from "node:stream";
import type { CacheOutcome } from "../cache/cache-status.ts";
import { ifRangeHolds, isNotModified, validatorsOf } from "../http/conditions.ts";
import { Fields } from "../http/fields.ts";
import { piecesOf } from "../http/pieces.ts";
import {
  type ByteRange,
  type ContentRange,
  EXTENT_FIELDS,
  formatContentRange,
  parseRange,
  type RangeChoice,
  rangeLength,
} from "../http/range.ts";
import type { Request } from "../http/request.ts";
import { NO_BODY, type Response } from "../http/response.ts";
import { andThen, type MaybePromise } from "../runtime/maybe-promise.ts";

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

type Content = Buffer | BodySource;

/** Fields that describe a body, which a 304 or a 416 does not have (RFC 9110 §15.4.5). */
const BODY_FIELDS = ["content-type", "content-encoding", "content-language", ...EXTENT_FIELDS];

function respond(status: number, headers: Fields, body: Buffer | Readable, length: number | undefined): Response {
  return { status, headers, body, length, dated: true, outcome: undefined, release: undefined };
}

function withBody(status: number, headers: Fields, content: Content, range?: ByteRange): MaybePromise<Response> {
  const length = range ? rangeLength(range) : content.length;
  if (!Buffer.isBuffer(content)) return andThen(content.read(range), (body) => respond(status, headers, body, length));
  return respond(status, headers, range ? content.subarray(range.first, range.last + 1) : content, length);
}

function withoutBody(status: number, headers: Fields, content: Content, length: number | undefined): Response {
  if (!Buffer.isBuffer(content)) content.drop?.();
  return respond(status, headers, NO_BODY, length);
}

/** RFC 9110 §14.6. */
function multipart(headers: Fields, content: Content, ranges: ByteRange[]): Response {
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
  const length = parts.reduce((sum, { range, opening }) => sum + opening.length + rangeLength(range), closing.length);
  const fields = headers.set("Content-Type", `multipart/byteranges; boundary=${boundary}`);
  return respond(206, fields, Readable.from(pieces(), { objectMode: false }), length);
}

/** The fields of a whole response, changed to describe one range of it. */
export function withContentRange(headers: Fields, contentRange: ContentRange): Fields {
  return headers.without(EXTENT_FIELDS).append("Content-Range", formatContentRange(contentRange));
}

function withRanges(headers: Fields, content: Content, ranges: RangeChoice): MaybePromise<Response> {
  const { length } = content;
  if (ranges === "ignore") return withBody(200, headers, content);
  if (ranges === "unsatisfiable") {
    const fields = headers.without([...BODY_FIELDS, "cache-control", "cdn-cache-control", "expires"]);
    return withoutBody(416, withContentRange(fields, { length }), content, 0);
  }
  const [range] = ranges;
  if (ranges.length === 1) return withBody(206, withContentRange(headers, { range, length }), content, range);
  // The parts of a multipart body cannot each carry a coding, and a body that is read once cannot be read out of order.
  const canCut = (Buffer.isBuffer(content) || content.seekable) && !headers.has("content-encoding");
  return canCut ? multipart(headers.without(EXTENT_FIELDS), content, ranges) : withBody(200, headers, content);
}

/** Applies a request's method, conditions and range to a whole response (RFC 9110 §13.2.2). */
export function present(
  { method, headers: conditions }: Pick<Request, "method" | "headers">,
  status: number,
  headers: Fields,
  content: Content,
): MaybePromise<Response> {
  if ((conditions.has("if-none-match") || conditions.has("if-modified-since")) && status >= 200 && status < 300) {
    const { etag, lastModifiedMs, dateMs } = validatorsOf(headers);
    // RFC 9111 §4.3.2: with no Last-Modified, a cache goes by Date.
    if (isNotModified(conditions, { etag, lastModifiedMs: lastModifiedMs ?? dateMs })) {
      return withoutBody(304, headers.without(BODY_FIELDS), content, undefined);
    }
  }
  const { length } = content;
  if (method === "HEAD") return withoutBody(status, headers, content, length);
  const range = status === 200 && length !== undefined ? conditions.get("range") : undefined;
  if (range === undefined || !ifRangeHolds(conditions, validatorsOf(headers)))
    return withBody(status, headers, content);
  return withRanges(headers, content, parseRange(range, length!));
}

/** Drops If-Modified-Since where {@link present} would compare it with a Date that says nothing about the last change. */
export function comparableConditions(request: Fields, response: Fields): Fields {
  return response.has("last-modified") ? request : request.without(["if-modified-since"]);
}

export function withOutcome(presented: MaybePromise<Response>, outcome: CacheOutcome): MaybePromise<Response> {
  return andThen(presented, (response) => Object.assign(response, { outcome }));
}
