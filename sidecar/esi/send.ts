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
import { CHUNK_OVERHEAD_BYTES } from "./content.ts";
import { pageFields } from "./head.ts";
import type { PageAssembly, PageDependencies } from "./page.ts";

const MAX_WHOLE_BYTES = 1024 * 1024;
/** A page is compressed for each client, so only as hard as is quick. */
const GZIP = { level: 3 };
const GZIP_STATE_BYTES = 300 * 1024;

const gzip = promisify(zlib.gzip);

export interface SendPageOptions {
  request: Request;
  rule: CacheRule;
  template: Pick<Response, "status" | "headers">;
  page: PageAssembly;
  /** Covers what is held for the client. */
  reservation: Reservation;
}

/** The start of a page, and what will bring the rest if that is not all of it. */
interface Start {
  chunks: Buffer[];
  rest?: { next: Promise<IteratorResult<Buffer, void>> | undefined; pieces: AsyncGenerator<Buffer, void> };
}

async function startOf({ page, rule, reservation }: SendPageOptions): Promise<Start> {
  const pieces = page.pieces();
  const chunks: Buffer[] = [];
  let turn = Promise.withResolvers<IteratorResult<Buffer, void> | undefined>();
  const timer = setTimeout(() => turn.resolve(undefined), rule.esi.streamAfterMs);
  try {
    for (let bytes = 0; ; turn = Promise.withResolvers()) {
      const next = pieces.next();
      next.then(turn.resolve, turn.reject);
      const step = await turn.promise;
      if (!step) return { chunks, rest: { next, pieces } };
      if (step.done) return { chunks };
      chunks.push(step.value);
      bytes += step.value.length;
      // Once as it is, and once joined.
      const hasRoom = bytes <= MAX_WHOLE_BYTES && reservation.grow(2 * step.value.length + CHUNK_OVERHEAD_BYTES);
      if (!hasRoom) return { chunks, rest: { next: undefined, pieces } };
    }
  } finally {
    clearTimeout(timer);
  }
}

function headOf(
  { clock }: PageDependencies,
  sending: SendPageOptions,
  length: number | undefined,
): [Fields, takesGzip: boolean] {
  const { request, rule, template, page, reservation } = sending;
  const { sharing } = page;
  const mayCompress = rule.compress && sharing.mayTransform && isCompressible(template.headers, length);
  const standsAlone = length !== undefined && page.includes === 0;
  const accepts = acceptedCodings(request.headers.get("accept-encoding")).includes("gzip");
  // A range is cut from the plain bytes, which the strong validator is about.
  const isRanged = length !== undefined && request.headers.has("range");
  return [
    pageFields(template.headers, { sharing, standsAlone, mayCompress, nowMs: clock.nowMs() }),
    mayCompress && accepts && !isRanged && reservation.grow(GZIP_STATE_BYTES),
  ];
}

async function whole(parts: PageDependencies, sending: SendPageOptions, body: Buffer): Promise<Response> {
  const { request, template } = sending;
  const [head, takesGzip] = headOf(parts, sending, body.length);
  const isRead = request.method === "GET" || request.method === "HEAD";
  const plain = isRead ? head.append("ETag", `"${hash("sha256", body, "base64url").slice(0, 22)}"`) : head;
  const fields = takesGzip ? recodedFields(plain, "gzip") : plain;
  // No date says when a page last changed. The origin has judged the conditions of any other method.
  const headers = request.headers.filter((name) => isRead && name !== "if-modified-since");
  const asked = { method: request.method, headers };
  const response = await present(asked, template.status, fields, body);
  parts.report.page("whole");
  if (!takesGzip || response.status === 304) return response;
  return present(asked, template.status, fields, await gzip(body, GZIP));
}

function streamed(parts: PageDependencies, sending: SendPageOptions, { chunks, rest }: Required<Start>): Response {
  const { request, template, page } = sending;
  page.sharing.forbid();
  const [head, takesGzip] = headOf(parts, sending, undefined);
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
          if (done) parts.report.page("streamed");
          plain.push(done ? null : value);
        },
        (error: Error) => {
          if (!plain.destroyed) parts.report.page("failed");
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
export async function sendPage(parts: PageDependencies, sending: SendPageOptions): Promise<Response> {
  const { chunks, rest } = await startOf(sending);
  if (rest) return streamed(parts, sending, { chunks, rest });
  sending.page.close();
  return whole(parts, sending, Buffer.concat(chunks));
}
