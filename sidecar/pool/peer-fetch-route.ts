import type { ServerResponse } from "node:http";
import { pipeline } from "node:stream";
import { discard } from "../http/response.ts";
import type { Context } from "../runtime/component.ts";
import type { PeerResponse, PeerSource } from "./pool.ts";
import { decodePeerRequest, formatHead, HEAD_FIELD, KEEPALIVE_MS, type PeerFetchMessage } from "./wire.ts";

function sendCopy(copy: PeerResponse, askedAtMs: number, reply: ServerResponse): void {
  const { body, release } = copy.response;
  if (release) reply.once("close", release);
  reply.setHeader(HEAD_FIELD, formatHead(copy, askedAtMs));
  if (Buffer.isBuffer(body)) return void reply.end(body);
  reply.flushHeaders();
  // A body that fails takes the connection with it, so the borrower cannot take half of one for the whole.
  pipeline(body, reply, () => {});
}

/** Answers a request to borrow. 204 sends the borrower to the origin. */
export async function answerPeerFetch(
  loan: PeerFetchMessage,
  reply: ServerResponse,
  lender: PeerSource,
  { clock, log }: Context,
): Promise<void> {
  const askedAtMs = clock.nowMs();
  const gone = new AbortController();
  reply.once("close", () => reply.writableFinished || gone.abort());
  // Looking in the store takes no time, so only a fill may keep the borrower waiting.
  const pulse = loan.storedOnly ? undefined : setInterval(() => reply.writeProcessing(), KEEPALIVE_MS);
  let copy: PeerResponse | undefined;
  try {
    copy = await lender.servePeer(decodePeerRequest(loan, gone.signal), loan.storedOnly);
  } catch (error) {
    log.debug({ peer: loan.asker, err: error }, "could not lend an entry");
  } finally {
    clearInterval(pulse);
  }
  if (!copy) reply.writeHead(204).end();
  else if (gone.signal.aborted) discard(copy.response);
  else sendCopy(copy, askedAtMs, reply);
}
