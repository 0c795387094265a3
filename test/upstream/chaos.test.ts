import { Readable } from "node:stream";
import { setImmediate as turn } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { bytesOf, PATIENTLY, startRawOrigin, startUpstream } from "../origin/rig.ts";

const plan = fc.record({
  method: fc.constantFrom("GET", "GET", "HEAD", "POST"),
  size: fc.constantFrom(0, 10, 70_000, 300_000),
  framing: fc.constantFrom("length", "chunks", "closing length", "closing chunks"),
  /** The share of its response that the origin sends. */
  share: fc.constantFrom(1, 1, 1, 0, 0.0001, 0.5, 0.99999),
  ending: fc.constantFrom("none", "none", "end", "resetAndDestroy", "junk"),
  reader: fc.constantFrom("eager", "eager", "late", "leaves at once", "leaves on data", "aborts"),
  turns: fc.nat(4),
});

async function pass(turns: number) {
  while (turns-- > 0) await turn();
}

const contentOf = (id: number, size: number) => `${id},`.repeat(size).slice(0, size);

async function answer(socket, id, { method, size, framing, share, ending, turns }) {
  const content = contentOf(id, size);
  const [field, body] = framing.endsWith("length")
    ? [`Content-Length: ${size}`, content]
    : ["Transfer-Encoding: chunked", `${size ? `${size.toString(16)}\r\n${content}\r\n` : ""}0\r\n\r\n`];
  const closing = framing.startsWith("closing") ? "Connection: close\r\n" : "";
  const whole = `HTTP/1.1 200 OK\r\nId: ${id}\r\n${closing}${field}\r\n\r\n${method === "HEAD" ? "" : body}`;
  await new Promise((done) => socket.write(whole.slice(0, whole.length * share), done));
  await pass(turns);
  if (socket.destroyed || socket.writableEnded) return;
  if (ending === "resetAndDestroy") socket.resetAndDestroy();
  else if (ending === "end" || share < 1) socket.end();
  else if (ending === "junk" && socket.lastId === id) socket.write("junk");
}

async function ask(site, id, { method, size, reader, turns }) {
  const client = new AbortController();
  if (reader === "aborts") void pass(turns).then(() => client.abort());
  const body = method === "POST" ? { stream: Readable.from(["up"], { objectMode: false }), length: 2 } : undefined;
  const response = await site.open(`/${id}`, { method, body, signal: client.signal });
  expect(response.headers.get("id")).toBe(`${id}`);
  if (reader === "leaves at once") return void response.body.destroy?.();
  if (reader === "leaves on data") return void response.body.on?.("data", () => response.body.destroy());
  if (reader === "late") await pass(turns * 3);
  expect(String(await bytesOf(response)) === (method === "HEAD" ? "" : contentOf(id, size))).toBe(true);
  return "whole";
}

test("whatever origins and readers do, a body is its request's own and whole, or fails, and nothing leaks", async () => {
  const plans = fc.sample(plan, { seed: 1, numRuns: 1000 });
  await using origin = await startRawOrigin((socket) => {
    socket.lastId = Number(/ \/(\d+) /.exec(origin.heads.at(-1))[1]);
    void answer(socket, socket.lastId, plans[socket.lastId]);
  });
  await using site = await startUpstream({
    origins: [{ url: origin.url, connections: { max: 4 }, timeouts: { queue: "never" } }],
  });
  const outcomes = new Set();
  const pending = plans.entries();
  async function client() {
    for (const [id, one] of pending) {
      outcomes.add(await ask(site, id, one).catch((error) => error.reason ?? Promise.reject(error)));
    }
  }
  await Promise.all(Array.from({ length: 6 }, client));

  expect([...outcomes]).toEqual(expect.arrayContaining(["whole", "origin-cut-short", "origin-hung-up", "client-left"]));
  const posts = origin.heads.flatMap((head) => /POST \S+/.exec(head) ?? []);
  expect(new Set(posts).size).toBe(posts.length);
  await expect.poll(() => site.upstream.status(), PATIENTLY).toMatchObject([{ active: 0, queued: 0 }]);
});
