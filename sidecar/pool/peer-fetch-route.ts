import type { ServerResponse } from "node:http";
import { pipeline } from "node:stream";
import { discard } from "../http/response.ts";
import type { Context } from "../runtime/component.ts";
import type { PeerResponse, PeerSource } from "./pool.ts";
import { decodePeerRequest, formatHead, HEAD_FIELD, KEEPALIVE_MS, type PeerFetchMessage } from "./wire.ts";

function sendCopy(copy: PeerResponse, startMs: number, reply: ServerResponse): void {
  const { body, release } = copy.response;
  if (release) reply.once("close", release);
  reply.setHeader(HEAD_FIELD, formatHead(copy, startMs));
  if (Buffer.isBuffer(body)) return void reply.end(body);
  reply.flushHeaders();
  // A body that fails destroys the connection, so that the peer cannot mistake a part of it for the whole.
  pipeline(body, reply, () => {});
}

/** Serves another replica's request for an entry. A 204 tells it to ask the origin itself. */
export async function handlePeerFetch(
  message: PeerFetchMessage,
  reply: ServerResponse,
  source: PeerSource,
  { clock, log }: Context,
): Promise<void> {
  const startMs = clock.nowMs();
  const closed = new AbortController();
  reply.once("close", () => reply.writableFinished || closed.abort());
  // A lookup in the store is quick, so only a fill needs keepalives.
  const keepalive = message.storedOnly ? undefined : setInterval(() => reply.writeProcessing(), KEEPALIVE_MS);
  let copy: PeerResponse | undefined;
  try {
    copy = await source.servePeer(decodePeerRequest(message, closed.signal), message.storedOnly);
  } catch (error) {
    log.debug({ peer: message.asker, err: error }, "could not lend an entry");
  } finally {
    clearInterval(keepalive);
  }
  if (!copy) reply.writeHead(204).end();
  else if (closed.signal.aborted) discard(copy.response);
  else sendCopy(copy, startMs, reply);
}
