import { once } from "node:events";
import { PassThrough, Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { expect, test, vi } from "vitest";
import { intake } from "../../sidecar/runtime/intake.ts";
import { startOrigin } from "../harness/origin.ts";
import { bytesOf, PATIENTLY, startUpstream } from "../origin/rig.ts";

const FLOOD_BYTES = 64 * 1024 * 1024;

/** More than the kernel's buffers hold, made only as it is read. */
function flood() {
  const chunk = Buffer.alloc(64 * 1024);
  const stream = Object.assign(new Readable(), { made: 0 });
  stream._read = () => stream.push((stream.made += chunk.length) <= FLOOD_BYTES ? chunk : null);
  return stream;
}

/** Resolves once nothing has moved for many turns of the event loop. */
async function stalled(stream) {
  for (let quiet = 0, seen = -1; quiet < 100; seen = stream.made, await new Promise(setImmediate)) {
    quiet = stream.made === seen ? quiet + 1 : 0;
  }
}

async function countBytes(stream) {
  let bytes = 0;
  for await (const chunk of stream) bytes += chunk.length;
  return bytes;
}

test("events reach the reader as they are sent, and a reader that leaves stops them", async () => {
  await using origin = await startOrigin();
  await using site = await startUpstream({ origins: [{ url: origin.url }] });
  const held = origin.hold("/events");
  const opening = site.open("/events");
  const { socket } = await held.arrived;
  held.begin();
  const { body, length } = await opening;
  expect(length).toBeUndefined();
  for (const event of ["data: 1\n\n", "data: 2\n\n"]) {
    held.write(event);
    expect(String(await once(body, "data"))).toBe(event);
  }
  body.destroy();
  await once(socket, "close");
  expect(site.upstream.status()[0].lastFailure).toBeUndefined();
});

test("a download goes no faster than its reader", async () => {
  await using origin = await startOrigin();
  await using site = await startUpstream({ origins: [{ url: origin.url }] });
  const source = flood();
  origin.handle("/big", (_request, response) => source.pipe(response));
  const { body } = await site.open("/big");
  await stalled(source);
  expect(source.made).toBeLessThan(FLOOD_BYTES / 2);
  expect(await countBytes(body)).toBe(FLOOD_BYTES);
});

test("a download counts as memory taken in, though nothing stores it", async () => {
  await using origin = await startOrigin();
  await using site = await startUpstream({ origins: [{ url: origin.url }] });
  origin.handle("/big", (_request, response) => flood().pipe(response));
  using noted = vi.spyOn(intake, "note");
  await countBytes((await site.open("/big")).body);
  expect(noted.mock.calls.reduce((sum, [bytes]) => sum + bytes, 0)).toBe(FLOOD_BYTES);
});

test("an upload goes no faster than the origin", async () => {
  await using origin = await startOrigin();
  await using site = await startUpstream({ origins: [{ url: origin.url }] });
  const arrival = Promise.withResolvers();
  origin.handle("/up", (request, response) => arrival.resolve({ request, response }));
  const stream = flood();
  const answer = site.text("/up", { method: "PUT", body: { stream, length: FLOOD_BYTES } });
  const { request, response } = await arrival.promise;
  await stalled(stream);
  expect(stream.made).toBeLessThan(FLOOD_BYTES / 2);
  response.end(`${await countBytes(request)} of ${request.headers["content-length"]}`);
  expect(await answer).toBe(`${FLOOD_BYTES} of ${FLOOD_BYTES}`);
});

test("an upload of unknown length is sent in chunks", async () => {
  await using origin = await startOrigin();
  await using site = await startUpstream({ origins: [{ url: origin.url }] });
  await site.fetch("/up", { method: "POST", body: { stream: Readable.from(["a", "b"], { objectMode: false }) } });
  expect(origin.requests).toMatchObject([{ body: "ab", headers: { "transfer-encoding": "chunked" } }]);
});

test("an upload that the client cuts short never looks whole, and is not the origin's fault", async () => {
  await using origin = await startOrigin();
  await using site = await startUpstream({ origins: [{ url: origin.url }], failover: { failures: 1 } });
  const stream = new PassThrough();
  const received = Promise.withResolvers();
  origin.handle("/up", (request) => {
    received.resolve(text(request).catch((error) => error.code));
    stream.destroy(new Error("the client left"));
  });
  stream.write("part");
  expect(await site.problem("/up", { method: "POST", body: { stream } })).toMatchObject({ status: 400 });
  expect(await received.promise).toBe("ECONNRESET");
  expect(site.states()).toEqual(["up"]);
});

test("an answer that comes before the upload's end is passed on, and the client's stream is left whole", async () => {
  await using origin = await startOrigin();
  await using site = await startUpstream({ origins: [{ url: origin.url }] });
  origin.handle("/up", (_request, response) => origin.respond(response, "too large", { status: 413 }));
  const stream = new PassThrough();
  stream.write("part");
  const answer = await site.fetch("/up", { method: "POST", body: { stream, length: 8 } });
  expect(answer).toMatchObject({ status: 413, text: "too large" });
  await once(stream.end("rest").resume(), "end");
  expect((await site.fetch("/next")).status).toBe(404);
});

test("a client that leaves stops its request", async () => {
  await using origin = await startOrigin();
  await using site = await startUpstream({ origins: [{ url: origin.url }], failover: { failures: 1 } });
  const held = origin.hold("/slow");
  const client = new AbortController();
  const problem = site.problem("/slow", { signal: client.signal });
  const { socket } = await held.arrived;
  client.abort();
  expect(await problem).toMatchObject({ reason: "client-left" });
  await expect.poll(() => socket.destroyed, PATIENTLY).toBe(true);
  expect([origin.requests.length, site.states()]).toEqual([1, ["up"]]);
});

test("once the head is there, the signal no longer stops the body", async () => {
  await using origin = await startOrigin();
  await using site = await startUpstream({ origins: [{ url: origin.url }] });
  const held = origin.hold("/");
  const client = new AbortController();
  const opening = site.open("/", { signal: client.signal });
  await held.arrived;
  held.begin();
  const response = await opening;
  client.abort();
  held.end("whole");
  expect(String(await bytesOf(response))).toBe("whole");
});

test("a WebSocket is a tunnel both ways, which holds a connection until it closes", async () => {
  await using origin = await startOrigin();
  await using site = await startUpstream({ origins: [{ url: origin.url }] });
  origin.server.on("upgrade", ({ headers }, socket) => {
    socket.write(`HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: ${headers.upgrade}\r\nX-Key: 1\r\n\r\nhello `);
    socket.pipe(socket);
  });
  const { status, headers, tunnel } = await site.open("/chat", { upgrade: "websocket" });
  expect([status, headers.text]).toEqual([101, "X-Key: 1\r\nUpgrade: websocket\r\n"]);
  expect(site.upstream.status()).toMatchObject([{ active: 1 }]);
  expect(await text(tunnel.end("echo"))).toBe("hello echo");
  await expect.poll(() => site.upstream.status(), PATIENTLY).toMatchObject([{ active: 0, idle: 0 }]);
});

test("an origin may decline an upgrade", async () => {
  await using origin = await startOrigin();
  await using site = await startUpstream({ origins: [{ url: origin.url }] });
  origin.answer("/chat", "no", { status: 403 });
  expect(await site.fetch("/chat", { upgrade: "websocket" })).toMatchObject({ status: 403, text: "no" });
});

test.each(["h2c", "websocket, H2C", "HTTP/2.0", "TLS/1.0"])("an upgrade to %s is not offered", async (upgrade) => {
  await using origin = await startOrigin();
  await using site = await startUpstream({ origins: [{ url: origin.url }] });
  await site.fetch("/", { upgrade });
  expect(origin.requests[0].headers.upgrade).toBeUndefined();
});
