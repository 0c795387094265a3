import { once } from "node:events";
import { constants } from "node:http2";
import { describe, expect, test } from "vitest";
import { Fields } from "../../sidecar/http/fields.ts";
import { startSite } from "../harness/site.ts";
import { issueCertificates } from "../origin/authority.ts";
import {
  block,
  connectHttp2,
  DATA,
  END_HEADERS,
  END_STREAM,
  frame,
  framesIn,
  GREETING,
  HEADERS,
  outcome,
  RST_STREAM,
} from "./http2-client.ts";
import { VERSION_1 } from "./proxy-headers.ts";
import { breathe, get, reply, startServer } from "./rig.ts";
import { until } from "../harness/until.ts";

const { NGHTTP2_CANCEL, NGHTTP2_INTERNAL_ERROR } = constants;
const { ca, leaves } = issueCertificates("IP:127.0.0.1");
const secrets = { main: { "tls.crt": leaves[0].cert, "tls.key": leaves[0].key } };

describe.each(["http", "https"])("over %s", (scheme) => {
  const listener = scheme === "https" ? { tls: { secretName: "main" } } : {};
  async function start() {
    const rig = await startServer({ listener, secrets });
    return { ...rig, client: await connectHttp2(`${scheme}://${rig.address}`, { ca }) };
  }

  test("a site serves a miss, a hit and a POST, and the origin gets them as HTTP/1", async () => {
    await using site = await startSite({ site: { listeners: [{ name: "web", port: 0, ...listener }] }, secrets });
    site.origin.answer("/page", "hello", { maxAge: 60 });
    const client = await connectHttp2(`${scheme}://${site.address}`, { ca });
    const [miss, hit] = [await client.get("/page"), await client.get("/page")];
    expect([miss.body, hit.body, hit.headers["cache-status"]]).toEqual([
      "hello",
      "hello",
      expect.stringContaining("hit"),
    ]);
    await outcome(client.upload("/form", { ":authority": "a.test", cookie: ["a=1", "b=2"] }).end("x=1"));
    expect(site.origin.requests).toMatchObject([
      { target: "/page" },
      { body: "x=1", headers: { host: "a.test", cookie: "a=1; b=2", "x-forwarded-proto": scheme } },
    ]);
    client.session.destroy();
  });

  test.each([0, 1000, 65_537, 2_000_000])("a body of %i bytes is counted and released once", async (bytes) => {
    await using rig = await start();
    let released = 0;
    const body = "".padEnd(bytes, "spindrift");
    rig.script("/", () => reply(body, { release: () => released++ }));
    const response = await rig.client.get("/");
    expect([response.body === body, response.headers["content-length"]]).toEqual([true, String(bytes)]);
    await until(() => rig.finished.length);
    expect([rig.finished, released]).toEqual([[{ target: "/", status: 200, bodyBytes: bytes, whole: true }], 1]);
    expect(rig.server.status().requests).toEqual({ fast: 0, general: 0, http2: 1 });
  });

  test("an upload streams in while its response streams out", async () => {
    await using rig = await start();
    rig.script("/", ({ body }) => reply(body.stream));
    const stream = rig.client.upload("/");
    const response = outcome(stream);
    stream.write("first ");
    await once(stream, "data");
    stream.end("x".repeat(500_000));
    expect([(await response).body.length, (await response).code]).toEqual([500_006, 0]);
    await until(() => rig.finished.length);
    expect(rig.finished[0]).toMatchObject({ whole: true, bodyBytes: 500_006 });
  });

  test.each([
    ["fails", undefined, (body) => body.destroy(new Error("gone"))],
    ["is shorter than declared", 9, (body) => body.end()],
    ["is longer than declared", 5, (body) => body.end("way")],
  ])("a body that %s resets its stream and no other", async (_, length, spoil) => {
    await using rig = await start();
    const body = rig.stream("/", { length });
    const stream = rig.client.start("/");
    const response = outcome(stream);
    body.write("half");
    await once(stream, "data");
    spoil(body);
    expect(await response).toMatchObject({ body: "half", code: NGHTTP2_INTERNAL_ERROR });
    expect((await rig.client.get("/next")).body).toBe("GET /next");
    expect(rig.finished[0]).toMatchObject({ whole: false });
  });

  test.each(["stream", "connection"])("closing the %s stops the work behind it", async (what) => {
    await using rig = await start();
    const [held, events] = [rig.hold("/slow"), rig.stream("/events")];
    const streams = [rig.client.start("/slow"), rig.client.start("/events")];
    await once(streams[1], "response");
    if (what === "stream") for (const stream of streams) stream.close(NGHTTP2_CANCEL);
    else rig.client.session.destroy();
    const { signal } = await held.arrived;
    await until(() => signal.aborted && events.destroyed);
    const released = Promise.withResolvers<void>();
    held.answer(reply("late", { release: released.resolve }));
    await released.promise;
    expect(rig.finished.map(({ whole }) => whole)).toEqual([false, false]);
    if (what === "connection") await until(() => rig.openCount() === 0);
  });
});

test("h2c follows a PROXY header, a byte at a time", async () => {
  await using rig = await startServer({ listener: { proxyProtocol: { from: ["127.0.0.1"] } } });
  const bytes = VERSION_1 + GREETING + frame(HEADERS, END_HEADERS | END_STREAM, 1, block({}));
  const [whole, slow] = [await rig.dial(bytes), await rig.dial()];
  for (const byte of bytes) await (slow.send(byte), breathe(1));
  await until(() => whole.text.includes("GET /") && slow.text.includes("GET /"));
  expect(rig.requests.map(({ connection }) => connection.ends.client.text)).toEqual(["192.0.2.7", "192.0.2.7"]);
});

test("the preface counts only at the start of a connection, and not with http2: false", async () => {
  await using rig = await startServer();
  const client = await rig.dial();
  await client.ask(get("/"));
  expect((await client.ask(GREETING)).status).toBe(505);
  await rig.edit({ listener: { http2: false } });
  expect((await (await rig.dial()).ask(GREETING)).status).toBe(505);
});

test("1xx responses go ahead of the final one, and 100 waits for the handler", async () => {
  await using rig = await startServer();
  const hints = new Fields("Link: </a.css>\r\nLink: </b.js>\r\nKeep-Alive: 5\r\n");
  rig.script("/", (raw) => (raw.interim(103, hints), reply("page")));
  const client = await connectHttp2(`http://${rig.address}`);
  expect((await client.get("/")).interim).toMatchObject([{ ":status": 103, link: "</a.css>, </b.js>" }]);
  const stream = client.upload("/up", { expect: "100-continue" });
  expect((await outcome(stream.on("continue", () => stream.end("hi")))).body).toBe("POST /up hi");
});

test("what an HTTP/1 origin may send does not break the stream", async () => {
  await using rig = await startServer();
  const headers = new Fields(
    "ETag: a\r\nETag: b\r\nSet-Cookie: a\r\nSet-Cookie: b\r\nHTTP2-Settings: x\r\nName: caf\xe9\r\n",
  );
  rig.script("/", () => reply("odd", { headers }));
  for (const status of [204, 205, 304, 999]) rig.script(`/${status}`, () => reply("stray", { status }));
  const client = await connectHttp2(`http://${rig.address}`);
  const date = rig.context.clock.date();
  expect(await client.get("/")).toMatchObject({
    body: "odd",
    headers: { "set-cookie": ["a", "b"], name: "caf\xe9", date },
  });
  expect(await client.get("/", { ":method": "HEAD" })).toMatchObject({ body: "", headers: { "content-length": "3" } });
  for (const status of [204, 205, 304])
    expect(await client.get(`/${status}`)).toMatchObject({ status, body: "", code: 0 });
  expect(await client.get("/999")).toMatchObject({ status: 502, body: "stray" });
  await until(() => rig.finished.length === 6);
  expect(rig.finished.filter(({ whole }) => !whole)).toEqual([]);
});

test.each([
  ["a reset", {}, frame(RST_STREAM, 0, 1, "\0\0\0\x08")],
  ["a reset that says NO_ERROR", {}, frame(RST_STREAM, 0, 1, "\0\0\0\0")],
  ["an early end", { "content-length": "9" }, frame(DATA, END_STREAM, 1)],
  ["more than it declared", { "content-length": "5" }, frame(DATA, END_STREAM, 1, "way")],
])("an upload never looks whole after %s", async (_, fields, ending) => {
  await using rig = await startServer();
  const held = rig.hold("/");
  const client = await rig.dial(
    GREETING + frame(HEADERS, END_HEADERS, 1, block({ ":method": "POST", ...fields })) + frame(DATA, 0, 1, "half"),
  );
  const reading = (await held.arrived).body.stream.toArray();
  client.send(ending);
  await expect(reading).rejects.toThrow("cut short");
  await until(() => rig.finished.length);
});

test.each([
  ["a line break in a value", { a: "b\r\nx-smuggled: 1" }],
  ["a line break in a name", { "a: b\r\nx-smuggled": "1" }],
  ["a space in the path", { ":path": "/ HTTP/1.1 smuggled" }],
  ["a line break in the authority", { ":authority": "a\r\nx-smuggled: 1" }],
  ["a space in the method", { ":method": "GET /smuggled" }],
  ["a URL for a path", { ":scheme": "x", ":path": "http://smuggled/" }],
  ["a second host", { host: "smuggled" }],
  ["a transfer coding", { "transfer-encoding": "smuggled" }],
])("%s cannot reach the handler", async (_, fields) => {
  await using rig = await startServer();
  const client = await rig.dial(GREETING + frame(HEADERS, END_HEADERS | END_STREAM, 1, block(fields)));
  await until(() => client.isClosed || framesIn(client.text).some(({ id }) => id === 1));
  expect(rig.requests.map(({ head }) => head.method + head.target + head.headers.text).join()).not.toContain(
    "smuggled",
  );
});
