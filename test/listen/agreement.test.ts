// The streams here are in memory, since TCP does not let a test choose where the bytes are split.
import { createServer, METHODS } from "node:http";
import { Duplex } from "node:stream";
import { setImmediate as turn } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { limits } from "../../crds/site/limits.ts";
import { systemClock } from "../../sidecar/runtime/clock.ts";
import { Http1Connection } from "../../sidecar/listen/http1/connection.ts";
import { parseSimpleHead } from "../../sidecar/listen/http1/fast-parser.ts";
import { compileLimits } from "../../sidecar/listen/limits.ts";
import { ListenerCounters } from "../../sidecar/listen/metrics.ts";
import { effort } from "../fuzz/damage.ts";
import { reply } from "./rig.ts";

const SEED = 9112;
const LIMITS = compileLimits(limits.parse({}));
const pipe = () => new Duplex({ read() {}, write: (_bytes, _encoding, done) => done() });

/** The whole requests that an ordinary node:http server finds in the text. */
async function readByNode(text: string) {
  const requests = [];
  const server = createServer({ requireHostHeader: false }, (request, response) => {
    const { method, url: target, httpVersion: version, rawHeaders: fields } = request;
    let body = "";
    request.on("error", () => {}).on("data", (piece) => (body += piece.toString("latin1")));
    request.on("end", () => (requests.push({ method, target, version, fields, body }), response.end()));
  });
  server.on("clientError", () => {});
  const socket = pipe();
  server.emit("connection", socket);
  socket.push(Buffer.from(text, "latin1"));
  await turn();
  socket.destroy();
  return requests;
}

/** The same from one of our connections, given the text in pieces. */
async function readByUs(text: string, cuts: number[], counts = new ListenerCounters()) {
  const requests = [];
  let refused = false;
  function answer({ head: { method, target, version, headers }, body, fault }) {
    refused ||= fault !== undefined;
    const note = (content) => {
      requests.push({ method, target, version, fields: headers.toRaw(), body: content });
      return reply("");
    };
    if (!body || fault) return fault ? reply("", { status: fault.status }) : note("");
    return body.stream.toArray().then(
      (pieces) => note(Buffer.concat(pieces).toString("latin1")),
      () => reply(""),
    );
  }
  const socket = pipe();
  let answered = 0;
  const context = {
    handler: { respond: answer, finished: () => answered++ },
    clock: systemClock,
    counts,
    limits: LIMITS,
  };
  const { reader } = new Http1Connection({ socket, tcp: socket, secure: false }, {}, context);
  const ends = [...new Set([...cuts.map((cut) => 1 + (cut % text.length)), text.length])].toSorted((a, b) => a - b);
  for (const [index, end] of ends.entries()) {
    const piece = Buffer.from(text.slice(ends[index - 1] ?? 0, end), "latin1");
    reader.take(piece, piece.length);
    // As the next read into the same buffer would.
    piece.fill("#");
    // Some pieces come while an answer is owed, and some after it.
    if (end % 3 === 0) await turn();
  }
  // Each pipelined request takes a turn of its own, and one more if its answer is awaited.
  for (let before = -1; before < answered;) {
    before = answered;
    await turn();
    await turn();
  }
  socket.destroy();
  return { requests, refused };
}

const textOf = (units: Iterable<string>, maxLength: number, minLength = 0) =>
  fc.string({ unit: fc.constantFrom(...units), minLength, maxLength });
const field = fc.oneof(
  fc.tuple(textOf("aZ9-_.!|~", 6, 1), textOf('a Z:,;"\t~', 10)).map(([name, value]) => `${name}:${value}\r\n`),
  fc.constantFrom(
    "Host: a\r\n",
    "Cookie: a=b\r\n",
    "Connection: keep-alive\r\n",
    "X-Content-Length: 4\r\n",
    "Name: caf\xe9\r\n",
  ),
);
const content = textOf(["a", "\r\n", "\r\n\r\n", "0\r\n\r\n", "GET /inner HTTP/1.1\r\n\r\n", "\0"], 4);
const chunks = fc
  .array(content.filter(Boolean), { maxLength: 3 })
  .map((parts) => parts.map((part) => `${part.length.toString(16)}\r\n${part}\r\n`).join(""));
const ending = fc.oneof(
  { weight: 3, arbitrary: fc.constant("\r\n") },
  fc
    .tuple(fc.mixedCase(fc.constant("content-length")), content)
    .map(([name, body]) => `${name}: ${body.length}\r\n\r\n${body}`),
  fc
    .tuple(fc.mixedCase(fc.constant("transfer-encoding: chunked")), chunks, fc.constantFrom("", "A: b\r\n"))
    .map(([line, body, trailer]) => `${line}\r\n\r\n${body}0\r\n${trailer}\r\n`),
);
const request = fc
  .tuple(
    fc.constantFrom("GET", "GET", "HEAD", "POST", "PURGE"),
    textOf('a/?%#.:@[\\{^"<`|', 8),
    fc.array(field, { maxLength: 4 }),
    ending,
  )
  .map(([method, path, fields, end]) => `${method} /${path} HTTP/1.1\r\n${fields.join("")}${end}`);
const pipeline = fc.array(request, { minLength: 1, maxLength: 5 });
const cuts = fc.oneof(
  { weight: 4, arbitrary: fc.array(fc.nat(), { maxLength: 8 }) },
  fc.constant([...Array(600).keys()]),
);

const spoiler = fc.oneof(
  fc.constantFrom(
    "",
    "\r",
    "\n",
    "\r\n",
    " ",
    "\t",
    ":",
    "\0",
    "\x0b",
    "\x7f",
    "\xa0",
    "0",
    "Content-Length: 3\r\n",
    "Transfer-Encoding: chunked\r\n",
    "Connection: close\r\n",
  ),
  fc.integer({ min: 0, max: 255 }).map((code) => String.fromCharCode(code)),
);
const damaged = (texts: fc.Arbitrary<string>) =>
  fc
    .tuple(texts, fc.array(fc.tuple(fc.noBias(fc.nat()), fc.nat(1), spoiler), { minLength: 1, maxLength: 2 }))
    .map(([text, changes]) =>
      changes.reduce(
        (sum, [at, dropped, added]) => sum.slice(0, at % sum.length) + added + sum.slice((at % sum.length) + dropped),
        text,
      ),
    );

test("whatever the fast parser takes, Node's parser reads alike, to the same last byte", async () => {
  const plain = "GET /a?b HTTP/1.1\r\nHost: a\r\nB:  c \r\n\r\n";
  const everyByteEverywhere = [...plain].flatMap((_, at) =>
    [...Array(256).keys()].map((code) => plain.slice(0, at) + String.fromCharCode(code) + plain.slice(at + 1)),
  );
  const texts = [...everyByteEverywhere, ...fc.sample(damaged(request), effort(3000, SEED))];
  const taken = texts.flatMap((text) => (parseSimpleHead(text) ? [[text, parseSimpleHead(text)] as const] : []));
  expect(taken.length).toBeGreaterThan(1000);
  for (const [text, { method, target, version, headers, bytes }] of taken) {
    const [first, second] = await readByNode(`${text.slice(0, bytes)}GET /next HTTP/1.1\r\n\r\n`);
    expect(first, JSON.stringify(text)).toEqual({ method, target, version, fields: headers.toRaw(), body: "" });
    if (version === "1.1" && !/close/.test(text)) expect(second.target).toBe("/next");
  }
});

test("valid requests are read as Node reads them, however they are split or pipelined", async () => {
  const counts = new ListenerCounters();
  await fc.assert(
    fc.asyncProperty(pipeline, cuts, async (requests, at) => {
      const expected = await readByNode(requests.join(""));
      expect(expected).toHaveLength(requests.length);
      expect(await readByUs(requests.join(""), at, counts)).toEqual({ requests: expected, refused: false });
    }),
    effort(400, SEED),
  );
  expect(Math.min(counts.fast, counts.general)).toBeGreaterThan(100);
});

test("in damaged bytes, the split changes nothing, and no request is found that Node does not find", async () => {
  let refusals = 0;
  await fc.assert(
    fc.asyncProperty(damaged(pipeline.map((requests) => requests.join(""))), cuts, async (text, at) => {
      const [whole, split, byNode] = [await readByUs(text, []), await readByUs(text, at), await readByNode(text)];
      expect(split.requests).toEqual(whole.requests);
      if (whole.refused) refusals++;
      // Node stops at a method that it does not know, where we go on for BAN's sake.
      const unknown = whole.requests.findIndex(({ method }) => !METHODS.includes(method));
      const ours = unknown < 0 ? whole.requests : whole.requests.slice(0, unknown);
      expect(ours).toEqual(whole.refused ? byNode.slice(0, ours.length) : byNode);
    }),
    effort(800, SEED),
  );
  expect(refusals).toBeGreaterThan(100);
});
