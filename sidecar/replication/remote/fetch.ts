import { type ClientHttp2Stream, constants } from "node:http2";
import type { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { Fields } from "../../http/fields.ts";
import type { Problem } from "../../http/local-response.ts";
import type { Request } from "../../http/request.ts";
import { NO_BODY, type Response } from "../../http/response.ts";
import { decodeProvenance, encodePeerRequest } from "../../pool/wire.ts";
import type { Clock } from "../../runtime/clock.ts";
import { isRetryable } from "../../upstream/retryable.ts";
import { type Upstream, UpstreamError, type UpstreamRequest, type UpstreamResponse } from "../../upstream/upstream.ts";
import { cancel, endWithTrailers, expectBody, sendBody } from "../link/bodies.ts";
import type { FetchReply, FetchRequest } from "../link/fetch-messages.ts";
import { readFrame, toFrame } from "../link/frames.ts";
import { FETCH_PATH } from "../link/protocol.ts";
import type { Uplink } from "./uplink.ts";

/** How long a request waits for a link that is being made. */
const DIALLING_MS = 3000;
const TRIES = 2;

const NO_HOME: Problem = {
  status: 502,
  reason: "home-unreachable",
  message: "This site copies another, and cannot reach it.",
  proxyError: "destination_unavailable",
};

/** The link failed before the response's head. `wasSeen`: the other site may have acted on the request. */
class LinkLost extends Error {
  readonly wasSeen: boolean;

  constructor(stream: ClientHttp2Stream) {
    super("the link broke");
    this.wasSeen = stream.rstCode !== constants.NGHTTP2_REFUSED_STREAM;
  }
}

function encodeFetch(
  request: Request,
  { method, target, upgrade, fill, headers, body }: UpstreamRequest,
): FetchRequest {
  const client = encodePeerRequest({ key: "", request }, "", false);
  return { method, target, upgrade, fill, client, headers: headers.text, body: body && { length: body.length } };
}

async function finalReply(
  stream: ClientHttp2Stream,
  outgoing: UpstreamRequest,
): Promise<Extract<FetchReply, { is: "head" }>> {
  for (;;) {
    const reply = await readFrame<FetchReply>(stream);
    if (!reply) throw new LinkLost(stream);
    if (reply.is === "problem") throw new UpstreamError(reply.problem);
    if (reply.is === "head") return reply;
    outgoing.onInterim?.(reply.status, new Fields(reply.headers));
  }
}

async function bodyOf(stream: ClientHttp2Stream, body: Readable, isSmall: boolean): Promise<Response["body"]> {
  // This also ends an upload that the origin answered without reading.
  body.once("close", () => cancel(stream));
  return isSmall ? buffer(body).catch(() => Promise.reject(new LinkLost(stream))) : body;
}

/** Sends one request over a stream that was opened for it. */
async function fetchOverStream(
  stream: ClientHttp2Stream,
  request: Request,
  outgoing: UpstreamRequest,
  clock: Clock,
): Promise<UpstreamResponse> {
  const startMs = clock.nowMs();
  const takeBody = expectBody(stream);
  const abort = (): void => cancel(stream);
  outgoing.signal?.addEventListener("abort", abort);
  try {
    endWithTrailers(stream);
    stream.write(toFrame(encodeFetch(request, outgoing)));
    if (outgoing.body) sendBody(stream, outgoing.body.stream);
    else if (outgoing.upgrade === undefined) stream.end();

    const { status, length, headers, copy, isSmall } = await finalReply(stream, outgoing);
    const head = { status, length, headers: new Fields(headers) };
    if (status === 101) return { ...head, body: NO_BODY, tunnel: stream };
    const provenance = copy && decodeProvenance(copy, startMs);
    return { ...head, body: await bodyOf(stream, takeBody(), isSmall), provenance };
  } catch (error) {
    abort();
    throw error;
  } finally {
    outgoing.signal?.removeEventListener("abort", abort);
  }
}

/** Fetches from the site at the other end of the uplink, and retries once if the link is replaced meanwhile. */
export function fetchOver(uplink: Uplink | undefined, clock: Clock): Upstream["fetch"] {
  return async (request, outgoing) => {
    for (let tries = 0; tries < TRIES; tries++) {
      if (uplink?.state.is === "dialling") await uplink.settled(AbortSignal.timeout(DIALLING_MS));
      if (uplink?.state.is !== "up" || outgoing.signal?.aborted) break;
      try {
        return await fetchOverStream(uplink.state.connection.open(FETCH_PATH, true), request, outgoing, clock);
      } catch (error) {
        if (!(error instanceof LinkLost)) throw error;
        const mayRetry = isRetryable(outgoing) || !(error.wasSeen || outgoing.body);
        if (!mayRetry) throw new UpstreamError(NO_HOME, { cause: error });
      }
    }
    throw new UpstreamError(NO_HOME);
  };
}
