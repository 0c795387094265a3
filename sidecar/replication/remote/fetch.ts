import { type ClientHttp2Stream, constants } from "node:http2";
import type { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { Fields } from "../../http/fields.ts";
import type { Request } from "../../http/request.ts";
import { NO_BODY, type Response } from "../../http/response.ts";
import { encodePeerRequest } from "../../pool/wire.ts";
import type { Clock } from "../../runtime/clock.ts";
import { UpstreamError, type UpstreamRequest, type UpstreamResponse } from "../../upstream/upstream.ts";
import { cancel, endWithTrailers, expectBody, sendBody } from "../link/bodies.ts";
import type { FetchReply, FetchRequest } from "../link/fetch-messages.ts";
import { readFrame, toFrame } from "../link/frames.ts";

/** The link failed before the response's head. `wasSeen`: the other site may have acted on the request. */
export class LinkLost extends Error {
  readonly wasSeen: boolean;

  constructor(stream: ClientHttp2Stream) {
    super("the link broke");
    this.wasSeen = stream.rstCode !== constants.NGHTTP2_REFUSED_STREAM;
  }
}

function errandOf(request: Request, { method, target, upgrade, fill, headers, body }: UpstreamRequest): FetchRequest {
  const client = encodePeerRequest({ key: "", request }, "", false);
  return { method, target, upgrade, fill, client, headers: headers.text, body: body && { length: body.length } };
}

async function finalReply(
  stream: ClientHttp2Stream,
  ask: UpstreamRequest,
): Promise<Extract<FetchReply, { is: "head" }>> {
  for (;;) {
    const reply = (await readFrame(stream)) as FetchReply | undefined;
    if (!reply) throw new LinkLost(stream);
    if (reply.is === "problem") throw new UpstreamError(reply.problem);
    if (reply.is === "head") return reply;
    ask.onInterim?.(reply.status, new Fields(reply.headers));
  }
}

async function bodyOf(stream: ClientHttp2Stream, body: Readable, isSmall: boolean): Promise<Response["body"]> {
  // This also ends an upload that the origin answered without reading.
  body.once("close", () => cancel(stream));
  return isSmall ? buffer(body).catch(() => Promise.reject(new LinkLost(stream))) : body;
}

/** Sends one request over a stream that was opened for it. */
export async function fetchOver(
  stream: ClientHttp2Stream,
  request: Request,
  ask: UpstreamRequest,
  clock: Clock,
): Promise<UpstreamResponse> {
  const askedAtMs = clock.nowMs();
  const takeBody = expectBody(stream);
  const giveUp = (): void => cancel(stream);
  ask.signal?.addEventListener("abort", giveUp);
  try {
    endWithTrailers(stream);
    stream.write(toFrame(errandOf(request, ask)));
    if (ask.body) sendBody(stream, ask.body.stream);
    else if (ask.upgrade === undefined) stream.end();

    const { status, length, headers, copy, isSmall } = await finalReply(stream, ask);
    const head = { status, length, headers: new Fields(headers) };
    if (status === 101) return { ...head, body: NO_BODY, tunnel: stream };
    const provenance = copy && {
      stamp: copy.stamp,
      requestedAtMs: askedAtMs + copy.requestedMs,
      receivedAtMs: askedAtMs + copy.receivedMs,
    };
    return { ...head, body: await bodyOf(stream, takeBody(), isSmall), provenance };
  } catch (error) {
    giveUp();
    throw error;
  } finally {
    ask.signal?.removeEventListener("abort", giveUp);
  }
}
