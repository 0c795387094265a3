// Loaded into every process of a `spindrift up` by `--import`. In a replica it does two things, through Node's own
// interfaces alone: it runs the build that the test chose for that replica, and it notes what crosses the wire.
import { subscribe } from "node:diagnostics_channel";
import { appendFileSync, readFileSync } from "node:fs";
import { registerHooks } from "node:module";
import { Socket } from "node:net";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { isMainThread } from "node:worker_threads";
import { factsOf, valuesOf } from "../facts.ts";

const { SPINDRIFT_TEST_MIX: folder, SPINDRIFT_LOCAL_PLACEMENT: placement } = process.env;
const ENUMERATED = valuesOf("is", "of", "topics", "holding");
const EXACT = ["link /calls/log.1 reply .body", "peer /v1/call log.1 reply", "peer purges request .from.state"];
const MAX_FRAME_BYTES = 4 * 2 ** 20;
const noted = new Set<string>();

function note(channel: string, message) {
  const isExact = (path: string) => ENUMERATED(path) || EXACT.includes(`${channel} ${path}`.trim());
  // Whether a doubt is pushed or fetched is a matter of timing.
  const pushed = ((message?.ask ?? message)?.purges ?? []).filter(([, , , effect]) => effect !== "doubt");
  const facts = [
    channel,
    ...factsOf(channel, message, isExact),
    ...pushed.map(([, , , effect, scope]) => `${channel} pushes a purge: ${effect} ${scope}`),
  ];
  const fresh = facts.filter((fact) => !noted.has(fact) && noted.add(fact));
  if (fresh.length > 0) appendFileSync(join(folder, "facts"), `${fresh.join("\n")}\n`);
}

/** Shows `see` each chunk that is given to these methods of a stream. */
function watch(stream, methods: string[], see: (chunk: Buffer, stream) => void) {
  for (const method of methods) {
    const original = stream[method];
    stream[method] = function (chunk, ...rest) {
      if (typeof chunk === "string" || chunk instanceof Uint8Array) see(Buffer.from(chunk), this);
      return original.call(this, chunk, ...rest);
    };
  }
}

/** Notes the frames at the start of some bytes. A body may follow them, whose text is no plausible length. */
function frameReader(channel: string) {
  let bytes = Buffer.alloc(0);
  return (chunk: Buffer) => {
    if (bytes.length >= 4 && bytes.readUInt32BE() > MAX_FRAME_BYTES) return;
    bytes = Buffer.concat([bytes, chunk]);
    while (bytes.length >= 4 && bytes.length >= 4 + bytes.readUInt32BE()) {
      const end = 4 + bytes.readUInt32BE();
      note(channel, JSON.parse(bytes.toString("utf8", 4, end)));
      bytes = bytes.subarray(end);
    }
  };
}

function watchLinkStream({ stream, headers }) {
  const channel = `link ${headers[":path"]}`;
  // A topic carries the same kinds of message both ways.
  const [inward, outward] = channel.includes("/topics/") ? ["", ""] : [" request", " reply"];
  watch(stream, ["push"], frameReader(channel + inward));
  watch(stream, ["write", "end"], frameReader(channel + outward));
}

function noteEntries(bytes: Buffer) {
  for (let at = 0; at < bytes.length; at += 8 + bytes.readUInt32BE(at) + bytes.readUInt32BE(at + 4)) {
    note("peer /v1/entries", JSON.parse(bytes.toString("utf8", at + 8, at + 8 + bytes.readUInt32BE(at))));
  }
}

function watchPeerRequest({ request, response }) {
  if (!request.url.startsWith("/v1/")) return;
  const [asked, answered] = [[], []];
  watch(request, ["push"], (chunk) => asked.push(chunk));
  watch(response, ["write", "end"], (chunk) => answered.push(chunk));
  response.once("finish", () => {
    if (response.statusCode >= 300) return;
    if (request.url === "/v1/entries") return noteEntries(Buffer.concat(asked));
    const body = JSON.parse(Buffer.concat(asked));
    const channel = ["peer", request.url, body.topic].filter(Boolean).join(" ");
    note(`${channel} request`, body);
    const head = response.getHeader("spindrift-head");
    if (head) note(`${channel} reply`, JSON.parse(Buffer.from(head, "base64")));
    else if (body.topic) note(`${channel} reply`, JSON.parse(Buffer.concat(answered)));
  });
}

/** The purge messages of a pool are lines of JSON on a connection that has left HTTP. */
function notePurgeLines(chunk: Buffer, socket) {
  if (!socket.encrypted || chunk[0] !== 0x7b || chunk.at(-1) !== 0x0a) return;
  for (const line of String(chunk).trim().split("\n")) {
    const message = JSON.parse(line);
    if (!message.relay) note(`peer purges ${message.to ? "reply" : "request"}`, message);
    else {
      // A replica passes a link's message on as it is, and which optional fields go that way is a matter of timing.
      const { ask, answer, ...envelope } = message.relay;
      note("peer purges", {
        ...message,
        relay: { ...envelope, ask: ask && { askedMs: ask.askedMs }, answer: answer && { acked: answer.acked } },
      });
    }
  }
}

if (placement && isMainThread) {
  const { replica } = JSON.parse(placement);
  const entry = JSON.parse(readFileSync(join(folder, "entries.json"), "utf8"))[replica];
  registerHooks({
    resolve(specifier, context, next) {
      if (context.parentURL !== undefined || entry === undefined) return next(specifier, context);
      appendFileSync(join(folder, "swapped"), `${replica} ${entry}\n`);
      return next(pathToFileURL(entry).href, context);
    },
  });
  subscribe("http2.server.stream.created", watchLinkStream);
  subscribe("http.server.request.start", watchPeerRequest);
  watch(Socket.prototype, ["write"], notePurgeLines);
}
