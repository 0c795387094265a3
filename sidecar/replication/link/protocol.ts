import { z } from "zod";

/*
 * A link is a WebSocket, which any Ingress passes. Inside it runs TLS 1.3 with a pre-shared key, by which each side
 * proves that it has the secret without sending it, and nothing can be read or replayed. Inside that runs HTTP/2.
 */

export const LINK_PATH = "/.well-known/spindrift/link";
/** The WebSocket subprotocol. A release that changes the protocol offers the old one too. */
export const LINK_PROTOCOL = "spindrift.1";
/** Carries the reason when a home refuses a link before the handshake. */
export const REFUSAL_FIELD = "spindrift-refusal";

/** This stream stays open. Either side closes it to say that the link takes nothing new. */
export const HELLO_PATH = "/hello";
export const FETCH_PATH = "/fetch";
export const CALL_PATH = "/calls/";
export const TOPIC_PATH = "/topics/";

/** The first message, each way. The field names are wire names. */
export const hello = z.object({
  site: z.string().max(253),
  replica: z.string().max(253),
  topics: z.array(z.string().max(64)).max(64),
});
export type Hello = z.infer<typeof hello>;

export const HANDSHAKE_MS = 10_000;
export const HEARTBEAT_MS = 1000;
/** A link over which nothing has come for this many heartbeats is dead. */
export const MAX_MISSED_HEARTBEATS = 6;

export const WEBSOCKET = { perMessageDeflate: false, maxPayload: 32 * 2 ** 20 };
/** A stream's window is both what one slow reader can pin in memory and what one body can move in a round trip. */
export const HTTP2 = {
  maxSessionMemory: 256,
  peerMaxConcurrentStreams: 10_000,
  settings: { enablePush: false, initialWindowSize: 512 * 1024, maxConcurrentStreams: 10_000 },
};
export const SESSION_WINDOW_BYTES = 16 * 2 ** 20;
