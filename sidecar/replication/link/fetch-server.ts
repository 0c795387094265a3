import type { ServerHttp2Stream } from "node:http2";
import { Fields } from "../../http/fields.ts";
import type { Request } from "../../http/request.ts";
import { discard } from "../../http/response.ts";
import { decodePeerRequest } from "../../pool/wire.ts";
import type { Context } from "../../runtime/component.ts";
import type { Cache } from "../../serve/cache.ts";
import type { RemoteFetchResult } from "../../serve/serve-remote.ts";
import { endWithTrailers, expectBody, sendBody } from "./bodies.ts";
import { type FetchReply, type FetchRequest, SMALL_BYTES } from "./fetch-messages.ts";
import { readFrame, toFrame } from "./frames.ts";

function say(stream: ServerHttp2Stream, reply: FetchReply): void {
  if (stream.writable) stream.write(toFrame(reply));
}

function answer(stream: ServerHttp2Stream, relayed: RemoteFetchResult, askedAtMs: number): void {
  const { response, problem, isCopy, stamp, requestedAtMs, receivedAtMs } = relayed;
  const { status, headers, body, length, tunnel } = response;
  if (!stream.writable) return discard(response);
  if (problem) {
    say(stream, { is: "problem", problem });
    return void stream.end();
  }
  const copy = { stamp, requestedMs: requestedAtMs - askedAtMs, receivedMs: receivedAtMs - askedAtMs };
  const isSmall = !tunnel && Buffer.isBuffer(body) && body.length <= SMALL_BYTES;
  say(stream, { is: "head", status, length, headers: headers.text, isSmall, ...(isCopy && { copy }) });
  stream.once("close", () => discard(response));
  if (tunnel) stream.pipe(tunnel);
  sendBody(stream, tunnel ?? body);
}

/** Runs one errand for a remote, which has let its client in by this site's rules already. */
export async function answerRemoteFetch(
  stream: ServerHttp2Stream,
  cache: Pick<Cache, "serveRemote">,
  { clock, log }: Context,
): Promise<void> {
  const askedAtMs = clock.nowMs();
  const gone = new AbortController();
  const takeBody = expectBody(stream);
  stream.once("close", () => gone.abort()).respond({}, { waitForTrailers: true });
  endWithTrailers(stream);
  try {
    const errand = (await readFrame(stream)) as FetchRequest | undefined;
    if (!errand) return void stream.destroy();
    const { method, target, upgrade, fill } = errand;
    const request: Request = {
      ...decodePeerRequest(errand.client, gone.signal).request,
      method,
      target,
      upgrade,
      body: errand.body && { stream: takeBody(), length: errand.body.length },
      interim: (status, { text }) => say(stream, { is: "interim", status, headers: text }),
    };
    if (!errand.body && upgrade === undefined) stream.resume();
    answer(stream, await cache.serveRemote(request, new Fields(errand.headers), fill), askedAtMs);
  } catch (error) {
    if (!gone.signal.aborted) log.error({ err: error }, "a remote's request failed");
    stream.destroy(error as Error);
  }
}
