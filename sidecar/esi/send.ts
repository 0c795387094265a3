import { hash } from "node:crypto";
import { pipeline, Readable } from "node:stream";
import { promisify } from "node:util";
import zlib from "node:zlib";
import { acceptedCodings, isCompressible, recodedFields } from "../cache/coding.ts";
import type { CacheRule } from "../cache/policy.ts";
import type { Fields } from "../http/fields.ts";
import type { Request } from "../http/request.ts";
import { NO_BODY, type Response } from "../http/response.ts";
import { present } from "../serve/present.ts";
import type { Reservation } from "../store/store.ts";
import { CHUNK_OVERHEAD_BYTES } from "./body.ts";
import type { PageAssembly, PageDependencies } from "./page.ts";

const MAX_WHOLE_BYTES = 1024 * 1024;
/** A page is compressed anew for each client, so the level is a fast one. */
const GZIP = { level: 3 };
const GZIP_STATE_BYTES = 300 * 1024;

const gzip = promisify(zlib.gzip);

interface SendPageOptions extends Pick<PageDependencies, "clock" | "metrics"> {
  request: Request;
  rule: CacheRule;
  template: Pick<Response, "status" | "headers">;
  page: PageAssembly;
  /** Accounts for the memory that is held for the client. */
  reservation: Reservation;
}

/** The start of a page, and what will bring the rest if that is not all of it. */
interface BufferedStart {
  chunks: Buffer[];
  rest?: { next: Promise<IteratorResult<Buffer, void>> | undefined; pieces: AsyncGenerator<Buffer, void> };
}

async function bufferStart({ page, rule, reservation }: SendPageOptions): Promise<BufferedStart> {
  const pieces = page.pieces();
  const chunks: Buffer[] = [];
  let pending = Promise.withResolvers<IteratorResult<Buffer, void> | undefined>();
  const timer = setTimeout(() => pending.resolve(undefined), rule.esi.streamAfterMs);
  try {
    for (let bytes = 0; ; pending = Promise.withResolvers()) {
      const next = pieces.next();
      next.then(pending.resolve, pending.reject);
      const step = await pending.promise;
      if (!step) return { chunks, rest: { next, pieces } };
      if (step.done) return { chunks };
      chunks.push(step.value);
      bytes += step.value.length;
      // Each piece is held twice: on its own, and in the joined page.
      const hasRoom = bytes <= MAX_WHOLE_BYTES && reservation.grow(2 * step.value.length + CHUNK_OVERHEAD_BYTES);
      if (!hasRoom) return { chunks, rest: { next: undefined, pieces } };
    }
  } finally {
    clearTimeout(timer);
  }
}

function headOf(options: SendPageOptions, length: number | undefined): [Fields, takesGzip: boolean] {
  const { request, rule, template, page, reservation, clock } = options;
  const { cacheability } = page;
  const mayCompress = rule.compress && cacheability.mayTransform && isCompressible(template.headers, length);
  const hasNoIncludes = length !== undefined && page.includes === 0;
  const accepts = acceptedCodings(request.headers.get("accept-encoding")).includes("gzip");
  // A range is cut from the plain bytes, which the strong validator is about.
  const isRanged = length !== undefined && request.headers.has("range");
  return [
    cacheability.pageFields(template.headers, { hasNoIncludes, mayCompress }, clock.nowMs()),
    mayCompress && accepts && !isRanged && reservation.grow(GZIP_STATE_BYTES),
  ];
}

async function sendWhole(options: SendPageOptions, body: Buffer): Promise<Response> {
  const { request, template, metrics } = options;
  const [head, takesGzip] = headOf(options, body.length);
  const isRead = request.method === "GET" || request.method === "HEAD";
  const plain = isRead ? head.append("ETag", `"${hash("sha256", body, "base64url").slice(0, 22)}"`) : head;
  const fields = takesGzip ? recodedFields(plain, "gzip") : plain;
  // A page has no modification date. For methods other than GET and HEAD, the origin has evaluated the conditions.
  const headers = request.headers.filter((name) => isRead && name !== "if-modified-since");
  const conditions = { method: request.method, headers };
  const response = await present(conditions, template.status, fields, body);
  metrics.page("whole");
  if (!takesGzip || response.status === 304) return response;
  return present(conditions, template.status, fields, await gzip(body, GZIP));
}

function sendStreamed(options: SendPageOptions, { chunks, rest }: Required<BufferedStart>): Response {
  const { request, template, page, metrics } = options;
  page.cacheability.forbidStoring();
  const [head, takesGzip] = headOf(options, undefined);
  const headers = takesGzip ? recodedFields(head, "gzip") : head;
  const response = { status: template.status, headers, body: NO_BODY, length: undefined, dated: true };
  if (request.method === "HEAD") return response;

  const plain = new Readable({
    highWaterMark: 1,
    read(): void {
      if (chunks.length > 0) return void plain.push(Buffer.concat(chunks.splice(0)));
      const next = rest.next ?? rest.pieces.next();
      rest.next = undefined;
      next.then(
        ({ done, value }) => {
          if (done) metrics.page("streamed");
          plain.push(done ? null : value);
        },
        (error: Error) => {
          if (!plain.destroyed) metrics.page("failed");
          plain.destroy(error);
        },
      );
    },
  });
  if (!takesGzip) return { ...response, body: plain };
  // Flushed at each piece, or the client would wait for a slow fragment to see what comes before it.
  const compressor = zlib.createGzip({ ...GZIP, flush: zlib.constants.Z_SYNC_FLUSH });
  return { ...response, body: pipeline(plain, compressor, () => {}) };
}

/**
 * A page that is complete in time goes out like any other, with a length, a validator and a lifetime that follows from
 * its pieces. Any other is streamed. Its head must then leave before it is known whether a fragment is private.
 */
export async function sendPage(options: SendPageOptions): Promise<Response> {
  const { chunks, rest } = await bufferStart(options);
  if (rest) return sendStreamed(options, { chunks, rest });
  options.page.close();
  return sendWhole(options, Buffer.concat(chunks));
}
