import type { ServerHttp2Stream } from "node:http2";
import { Fields } from "../../message/fields.ts";
import type { Request } from "../../message/request.ts";
import { discard } from "../../message/response.ts";
import type { Context } from "../../part.ts";
import { fromLoan } from "../../pool/peer/wire.ts";
import type { Cache } from "../../serve/cache.ts";
import type { Relayed } from "../../serve/relay.ts";
import { endWithTrailers, expectBody, sendBody } from "../link/bodies.ts";
import { type Errand, type Reply, SMALL_BYTES } from "../link/errand.ts";
import { readFrame, toFrame } from "../link/frames.ts";

function say(stream: ServerHttp2Stream, reply: Reply): void {
  if (stream.writable) stream.write(toFrame(reply));
}

function answer(stream: ServerHttp2Stream, relayed: Relayed, askedAtMs: number): void {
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
export async function runErrand(
  stream: ServerHttp2Stream,
  cache: Pick<Cache, "relay">,
  { clock, log }: Context,
): Promise<void> {
  const askedAtMs = clock.nowMs();
  const gone = new AbortController();
  const takeBody = expectBody(stream);
  stream.once("close", () => gone.abort()).respond({}, { waitForTrailers: true });
  endWithTrailers(stream);
  try {
    const errand = (await readFrame(stream)) as Errand | undefined;
    if (!errand) return void stream.destroy();
    const { method, target, upgrade, fill } = errand;
    const request: Request = {
      ...fromLoan(errand.client, gone.signal).request,
      method,
      target,
      upgrade,
      body: errand.body && { stream: takeBody(), length: errand.body.length },
      interim: (status, { text }) => say(stream, { is: "interim", status, headers: text }),
    };
    if (!errand.body && upgrade === undefined) stream.resume();
    answer(stream, await cache.relay(request, new Fields(errand.headers), fill), askedAtMs);
  } catch (error) {
    if (!gone.signal.aborted) log.error({ err: error }, "a remote's request failed");
    stream.destroy(error as Error);
  }
}
