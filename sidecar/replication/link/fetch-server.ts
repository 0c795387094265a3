import type { ServerHttp2Stream } from "node:http2";
import { Fields } from "../../http/fields.ts";
import type { Request } from "../../http/request.ts";
import { discard } from "../../http/response.ts";
import { decodePeerRequest, encodeProvenance } from "../../pool/wire.ts";
import type { Context } from "../../runtime/component.ts";
import type { Cache } from "../../serve/cache.ts";
import type { RemoteFetchResult } from "../../serve/serve-remote.ts";
import { endWithTrailers, expectBody, sendBody } from "./bodies.ts";
import { type FetchReply, type FetchRequest, SMALL_BYTES } from "./fetch-messages.ts";
import { readFrame, toFrame } from "./frames.ts";

function sendReply(stream: ServerHttp2Stream, reply: FetchReply): void {
  if (stream.writable) stream.write(toFrame(reply));
}

function sendResult(stream: ServerHttp2Stream, result: RemoteFetchResult, startMs: number): void {
  const { response, problem, isCopy } = result;
  const { status, headers, body, length, tunnel } = response;
  if (!stream.writable) return discard(response);
  if (problem) {
    sendReply(stream, { is: "problem", problem });
    return void stream.end();
  }
  const copy = isCopy ? encodeProvenance(result, startMs) : undefined;
  const isSmall = !tunnel && Buffer.isBuffer(body) && body.length <= SMALL_BYTES;
  sendReply(stream, { is: "head", status, length, headers: headers.text, isSmall, copy });
  stream.once("close", () => discard(response));
  if (tunnel) stream.pipe(tunnel);
  sendBody(stream, tunnel ?? body);
}

/** Serves one request from a remote, which has already applied this site's access rules to its client. */
export async function handleRemoteFetch(
  stream: ServerHttp2Stream,
  cache: Pick<Cache, "serveRemote">,
  { clock, log }: Context,
): Promise<void> {
  const startMs = clock.nowMs();
  const closed = new AbortController();
  const takeBody = expectBody(stream);
  stream.once("close", () => closed.abort()).respond({}, { waitForTrailers: true });
  endWithTrailers(stream);
  try {
    const message = await readFrame<FetchRequest>(stream);
    if (!message) return void stream.destroy();
    const { method, target, upgrade, fill } = message;
    const request: Request = {
      ...decodePeerRequest(message.client, closed.signal).request,
      method,
      target,
      upgrade,
      body: message.body && { stream: takeBody(), length: message.body.length },
      interim: (status, { text }) => sendReply(stream, { is: "interim", status, headers: text }),
    };
    if (!message.body && upgrade === undefined) stream.resume();
    sendResult(stream, await cache.serveRemote(request, new Fields(message.headers), fill), startMs);
  } catch (error) {
    if (!closed.signal.aborted) log.error({ err: error }, "a remote's request failed");
    stream.destroy(error as Error);
  }
}
