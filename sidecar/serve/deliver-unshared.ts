import { Readable } from "node:stream";
import { type CacheOutcome, cacheStatus } from "../cache/cache-status.ts";
import { acceptedCodings, codingOf, recodedFields } from "../cache/coding.ts";
import { instructionsOf } from "../cache/directives.ts";
import { CDN_FIELDS } from "../cache/view.ts";
import type { Request } from "../http/request.ts";
import { discard, type Response } from "../http/response.ts";
import type { MaybePromise } from "../runtime/maybe-promise.ts";
import { decoded } from "./encoding/encoder.ts";
import type { FetchResult } from "./fill/fetch.ts";
import { type BodySource, comparableConditions, present, withOutcome } from "./present.ts";
import { SpanReader } from "./slices/span-reader.ts";

/** Removes the fields that are meant for the CDN from an upstream response, and adds Cache-Status. */
export function withCacheStatus(response: Response, outcome: CacheOutcome): Response {
  const removed = response.problem === undefined ? CDN_FIELDS : ["cache-status"];
  const headers = response.headers.without(removed).append("Cache-Status", cacheStatus(outcome));
  return { ...response, headers, outcome };
}

/** The body of a response that is not stored, which can be read once. */
export function singleUseBody(response: Response): BodySource {
  const { body, length } = response;
  return {
    length,
    drop: () => discard(response),
    read(range) {
      if (!range) return body as Readable;
      const spans = new SpanReader(body, length!);
      return spans.read(range.first, range.last + 1).once("close", () => spans.close());
    },
  };
}

/** Decodes a body that the client does not accept. Object stores send a compressed file as it is to every client. */
function inAcceptedCoding(response: Response, request: Request): Response {
  const { status, headers, body, length } = response;
  const coding = codingOf(headers);
  if (coding === "identity" || coding === "other" || status === 206 || status === 304 || length === 0) return response;
  const isAccepted = acceptedCodings(request.headers.get("accept-encoding")).includes(coding);
  if (isAccepted || !instructionsOf(headers).mayTransform) return response;
  const plain = { ...response, headers: recodedFields(headers, "identity"), length: undefined };
  if (request.method === "HEAD" || status === 204) return plain;
  return { ...plain, body: decoded(Buffer.isBuffer(body) ? Readable.from([body]) : body, coding) };
}

/** Delivers a fill's response that is not stored. The fill left out the client's conditions, so they are applied here. */
export function deliverUnshared(request: Request, fetched: FetchResult, outcome: CacheOutcome): MaybePromise<Response> {
  const { method } = request;
  const response = withCacheStatus(inAcceptedCoding(fetched.response, request), outcome);
  const { status, headers, body } = response;
  if (fetched.problem || (status !== 200 && method !== "HEAD")) return response;
  const content = Buffer.isBuffer(body) && method === "GET" ? body : singleUseBody(response);
  const conditions = comparableConditions(request.headers, headers);
  return withOutcome(present({ method, headers: conditions }, status, headers, content), outcome);
}
