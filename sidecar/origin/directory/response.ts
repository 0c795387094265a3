import { STATUS_CODES } from "node:http";
import mime from "mime";
import { ifRangeHolds, isNotModified, preconditionFails, type Validators } from "../../http/conditions.ts";
import { formatHttpDate } from "../../http/date.ts";
import { Fields } from "../../http/fields.ts";
import { type ByteRange, formatContentRange, parseRange } from "../../http/range.ts";
import { NO_BODY, type Response } from "../../http/response.ts";
import type { UpstreamRequest } from "../../upstream/upstream.ts";

interface Representation extends Validators {
  name: string;
  length: number;
  cacheControl: string;
}

/** A response with no file in it. */
export function statusResponse(
  { method }: UpstreamRequest,
  status: number,
  headers: Record<string, string> = {},
): Response {
  const text = Buffer.from(`${STATUS_CODES[status]}\n`);
  return {
    status,
    headers: Fields.of({ "Content-Type": "text/plain; charset=utf-8", ...headers }),
    body: method === "HEAD" ? NO_BODY : text,
    length: text.length,
  };
}

function contentType(name: string): string {
  // `mime` would take a file that is named `html` for one that ends so.
  const type = (name.includes(".") && mime.getType(name)) || "application/octet-stream";
  return type.startsWith("text/") ? `${type}; charset=utf-8` : type;
}

/** The response to a GET or HEAD of a file, in the order of RFC 9110 §13.2.2. `read` is called at most once. */
export function respondWithFile(
  outgoing: UpstreamRequest,
  file: Representation,
  read: (range: ByteRange) => Response["body"],
): Response {
  const { length, lastModifiedMs } = file;
  if (preconditionFails(outgoing.headers, file)) return statusResponse(outgoing, 412);
  const validating = Fields.of({
    ETag: file.etag,
    "Last-Modified": lastModifiedMs === undefined ? undefined : formatHttpDate(lastModifiedMs),
    "Cache-Control": file.cacheControl,
  });
  if (isNotModified(outgoing.headers, file))
    return { status: 304, headers: validating, body: NO_BODY, length: undefined };

  const headers = validating.concat(
    Fields.of({
      "Content-Type": contentType(file.name),
      "X-Content-Type-Options": "nosniff",
      "Accept-Ranges": "bytes",
    }),
  );
  if (outgoing.method === "HEAD") return { status: 200, headers, body: NO_BODY, length };
  const ranges = ifRangeHolds(outgoing.headers, file) ? parseRange(outgoing.headers.get("range"), length) : "ignore";
  if (ranges === "unsatisfiable")
    return statusResponse(outgoing, 416, { "Content-Range": formatContentRange({ length }) });
  if (ranges === "ignore" || ranges.length > 1) {
    return { status: 200, headers, body: read({ first: 0, last: length - 1 }), length };
  }
  const range = ranges[0]!;
  return {
    status: 206,
    headers: headers.append("Content-Range", formatContentRange({ range, length })),
    body: read(range),
    length: range.last + 1 - range.first,
  };
}
