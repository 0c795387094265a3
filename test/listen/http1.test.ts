import { PassThrough } from "node:stream";
import { describe, expect, test } from "vitest";
import { Fields } from "../../sidecar/http/fields.ts";
import { open, send } from "../harness/client.ts";
import { get, post, reply, startServer } from "./rig.ts";
import { until } from "../harness/until.ts";

const CHUNKED = "Transfer-Encoding: chunked\r\n";

describe("requests", () => {
  test("a connection comes back to the fast parser after a miss, a POST and a BAN", async () => {
    await using rig = await startServer();
    rig.script("/miss", async () => reply("late"));
    const client = await rig.dial();
    const bodies = [];
    for (const request of [
      get("/miss"),
      get("/1"),
      post("/form", "Content-Length: 3\r\n", "a=b"),
      get("/2"),
      "BAN /x HTTP/1.1\r\nHost: a\r\n\r\n",
      get("/3"),
    ]) {
      bodies.push((await client.ask(request)).body);
    }
    expect(bodies).toEqual(["late", "GET /1", "POST /form a=b", "GET /2", "BAN /x", "GET /3"]);
    expect(rig.requests.map(({ head }) => head.lane)).toEqual(["fast", "fast", "general", "fast", "general", "fast"]);
    const metrics = await rig.context.metrics.metrics();
    expect(metrics).toContain('spindrift_lane_requests_total{lane="fast"} 4\n');
    expect(metrics).toContain('spindrift_lane_requests_total{lane="general"} 2\n');
    expect(metrics).toContain("spindrift_connections_open 1\n");
    expect(metrics).toContain("spindrift_connections_accepted_total 1\n");
  });

  test("pipelined requests are answered in order, also for a client that has finished sending", async () => {
    await using rig = await startServer();
    const held = rig.hold("/slow");
    const client = await rig.dial();
    client.socket.end(get("/slow") + post("/b", CHUNKED, "1\r\nx\r\n0\r\nTrailer: 1\r\n\r\n") + get("/c"));
    await held.arrived;
    held.answer(reply("slow"));
    for (const body of ["slow", "POST /b x", "GET /c"]) expect((await client.response()).body).toBe(body);
    await client.closed;
  });

  test("a body that the handler ignores is never read as a request", async () => {
    await using rig = await startServer();
    rig.script("/ignore", () => reply("no", { status: 403 }));
    const client = await rig.dial();
    const hidden = get("/hidden");
    expect((await client.ask(post("/ignore", `Content-Length: ${hidden.length}\r\n`))).status).toBe(403);
    expect((await client.ask(hidden + get("/next"))).body).toBe("GET /next");
  });

  test("a body that comes with an offer of h2c is read, as Java's client sends one", async () => {
    await using rig = await startServer();
    const offer = "Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AA\r\n";
    const client = await rig.dial(
      post("/a", `${offer}Content-Length: 2\r\n`, "hi") +
        post("/b", offer + CHUNKED, "2\r\nho\r\n0\r\n\r\n") +
        get("/c"),
    );
    for (const body of ["POST /a hi", "POST /b ho", "GET /c"]) expect((await client.response()).body).toBe(body);
  });

  test("100 Continue is sent only once the handler wants the body", async () => {
    await using rig = await startServer();
    rig.script("/no", () => reply("no", { status: 403 }));
    const expecting = "Content-Length: 2\r\nExpect: 100-continue\r\n";
    const client = await rig.dial();
    expect((await client.ask(post("/yes", expecting))).status).toBe(100);
    expect((await client.ask("hi")).body).toBe("POST /yes hi");
    expect((await client.ask(post("/no", expecting))).status).toBe(403);
    await client.closed;
  });

  test.each([
    ["Content-Length: 9\r\n", "half"],
    [CHUNKED, "4\r\nhalf\r\n"],
  ])("an upload that stops short fails: %j", async (framing, body) => {
    await using rig = await startServer();
    const held = rig.hold("/up");
    const client = await rig.dial(post("/up", framing, body));
    const reading = (await held.arrived).body.stream.toArray();
    client.socket.end();
    await expect(reading).rejects.toThrow("cut short");
  });

  test("a client that leaves aborts its request, and the late answer is let go", async () => {
    await using rig = await startServer();
    const held = rig.hold("/slow");
    const client = await rig.dial(get("/slow"));
    const { signal } = await held.arrived;
    client.socket.destroy();
    await until(() => signal.aborted);
    const released = Promise.withResolvers<void>();
    held.answer(reply("late", { release: released.resolve }));
    await released.promise;
    expect(rig.finished).toEqual([{ target: "/slow", status: undefined, bodyBytes: 0, whole: false }]);
  });

  test.each([
    ["both framings", post("/", `Content-Length: 5\r\n${CHUNKED}`, "0\r\n\r\n"), 400, "ambiguous-framing"],
    ["both, in the other order", post("/", `${CHUNKED}Content-Length: 5\r\n`, "0\r\n\r\n"), 400, "ambiguous-framing"],
    ["two lengths", post("/", "Content-Length: 0\r\nContent-Length: 5\r\n"), 400, "ambiguous-framing"],
    ["a list of lengths", post("/", "Content-Length: 0, 5\r\n"), 400, "ambiguous-framing"],
    ["a signed length", post("/", "Content-Length: +0\r\n"), 400, "ambiguous-framing"],
    ["an empty length", post("/", "Content-Length:\r\n"), 400, "ambiguous-framing"],
    ["a length beyond 64 bits", post("/", "Content-Length: 18446744073709551616\r\n"), 400, "ambiguous-framing"],
    ["chunked that is not last", post("/", "Transfer-Encoding: chunked, gzip\r\n"), 400, "ambiguous-framing"],
    ["a coding like chunked", post("/", "Transfer-Encoding: xchunked\r\n"), 400, "ambiguous-framing"],
    ["an empty coding", post("/", "Transfer-Encoding:\r\n"), 400, "ambiguous-framing"],
    ["chunked in HTTP/1.0", `POST / HTTP/1.0\r\n${CHUNKED}\r\n0\r\n\r\n`, 400, "ambiguous-framing"],
    ["a bad chunk size", post("/", CHUNKED, "0x1\r\na\r\n0\r\n\r\n"), 400, "ambiguous-framing"],
    ["a bare LF after a chunk size", post("/", CHUNKED, "1\na\r\n0\r\n\r\n"), 400, expect.any(String)],
    ["a chunk longer than it says", post("/", CHUNKED, "1\r\nab\r\n0\r\n\r\n"), 400, expect.any(String)],
    ["an unknown coding", post("/", "Transfer-Encoding: gzip, chunked\r\n", "0\r\n\r\n"), 501, "transfer-coding"],
    ["a space before a colon", get("/", "Content-Length : 5\r\n"), 400, expect.any(String)],
    ["a folded line", get("/", "A: b\r\n Content-Length: 5\r\n"), 400, "malformed"],
    ["a bare LF", get("/", "A: b\nC: d\r\n"), 400, "malformed"],
    ["a bare CR", get("/", "A: b\rC: d\r\n"), 400, "malformed"],
    ["a NUL", get("/", "A: b\0\r\n"), 400, "malformed"],
    ["a TLS hello", "\x16\x03\x01\x02\x00\x01", 400, "malformed"],
    ["a PROXY header that nobody asked for", "PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\n", 400, "malformed"],
    ["HTTP/0.9", "GET /\r\n", 400, "malformed"],
    ["HTTP/2.0 as text", "GET / HTTP/2.0\r\nHost: a\r\n\r\n", 505, "http-version"],
    ["CONNECT", "CONNECT a:443 HTTP/1.1\r\nHost: a\r\n\r\n", 405, "connect"],
    ["an unknown expectation", post("/", "Content-Length: 1\r\nExpect: more\r\n", "a"), 417, "expectation"],
  ])("%s is refused, and nothing behind it is read", async (_, request, status, reason) => {
    await using rig = await startServer();
    const client = await rig.dial();
    expect(await client.ask(request + get("/behind"))).toMatchObject({ status, reason });
    await client.closed;
    expect([client.text, rig.requests.length]).toEqual(["", 0]);
  });
});

describe("responses", () => {
  test.each([
    ["HTTP/1.0", "", "close"],
    ["HTTP/1.0", "Connection: Keep-Alive\r\n", "keep-alive"],
    ["HTTP/1.1", "Connection: TE, close\r\n", "close"],
  ])("%s with %j gets Connection: %s", async (version, field, answer) => {
    await using rig = await startServer();
    const client = await rig.dial();
    expect((await client.ask(`GET / ${version}\r\n${field}\r\n`)).head).toContain(`Connection: ${answer}\r\n`);
    if (answer === "close") await client.closed;
    else expect((await client.ask(get("/again"))).body).toBe("GET /again");
  });

  test("HEAD, 204 and 304 carry no body", async () => {
    await using rig = await startServer();
    for (const status of [204, 304]) rig.script(`/${status}`, () => reply("stray", { status }));
    const client = await rig.dial(`HEAD / HTTP/1.1\r\n\r\n${get("/204")}${get("/304", "Connection: close\r\n")}`);
    await client.closed;
    expect(client.text.replaceAll(/Date: .*\r\n/g, "").split("\r\n\r\n")).toEqual([
      "HTTP/1.1 200 OK\r\nContent-Length: 6",
      "HTTP/1.1 204 No Content",
      "HTTP/1.1 304 Not Modified\r\nConnection: close",
      "",
    ]);
    expect(rig.finished.map(({ bodyBytes }) => bodyBytes)).toEqual([0, 0, 0]);
  });

  test.each([0, 1000, 20_000, 3_000_000])("a body of %i bytes is counted and released once", async (bytes) => {
    await using rig = await startServer();
    let released = 0;
    const body = Buffer.alloc(bytes, "spindrift");
    rig.script("/", () => reply(body, { release: () => released++ }));
    expect((await send(rig.address, "/")).bytes.equals(body)).toBe(true);
    await until(() => rig.openCount() === 0);
    expect([rig.finished, released]).toEqual([[{ target: "/", status: 200, bodyBytes: bytes, whole: true }], 1]);
  });

  test("early hints go ahead of the response, but not to HTTP/1.0", async () => {
    await using rig = await startServer();
    rig.script("/", (raw) => (raw.interim(103, Fields.of({ Link: "</a.css>" })), reply("page")));
    expect((await send(rig.address, "/")).interim).toEqual([{ status: 103, headers: { link: "</a.css>" } }]);
    expect((await (await rig.dial()).ask("GET / HTTP/1.0\r\n\r\n")).status).toBe(200);
  });

  test.each([
    ["fails, chunked", undefined, (body) => body.destroy(new Error("gone"))],
    ["is shorter than declared", 9, (body) => body.end()],
    ["is longer than declared", 5, (body) => body.end("way")],
    ["fails after its last byte", 5, (body) => body.write("!", () => body.destroy(new Error("bad checksum")))],
  ])("a body that %s never looks whole", async (_, length, spoil) => {
    await using rig = await startServer();
    const body = rig.stream("/", { length });
    const response = await open(rig.address, "/");
    body.write("half");
    await until(() => response.readableLength === 4);
    spoil(body);
    await expect(response.toArray()).rejects.toThrow("aborted");
    await until(() => rig.finished.length);
    expect(rig.finished).toEqual([{ target: "/", status: 200, bodyBytes: 4, whole: false }]);
  });

  test("where only closing ends a body, a failure is a reset", async () => {
    await using rig = await startServer();
    const body = rig.stream("/");
    body.write("half");
    const client = await rig.dial("GET / HTTP/1.0\r\n\r\n");
    await until(() => client.text.endsWith("half"));
    body.destroy(new Error("gone"));
    await client.closed;
    expect(client.error).toBe("ECONNRESET");
  });

  test("a client that leaves a silent stream stops it", async () => {
    await using rig = await startServer();
    const body = rig.stream("/events");
    (await open(rig.address, "/events")).destroy();
    await until(() => body.destroyed);
    expect(rig.finished).toMatchObject([{ whole: false }]);
  });

  test("an upgrade becomes a tunnel, with the bytes that came early; one to h2c is not offered", async () => {
    await using rig = await startServer();
    rig.script("/ws", () => reply("", { status: 101, tunnel: new PassThrough() }));
    const client = await rig.dial();
    await client.ask(get("/", "Connection: Upgrade\r\nUpgrade: h2c\r\n"));
    expect((await client.ask(`${get("/ws", "Connection: Upgrade\r\nUpgrade: websocket\r\n")}early `)).status).toBe(101);
    client.send("late").socket.end();
    await client.closed;
    expect(client.text).toBe("early late");
    expect(rig.requests.map(({ upgrade }) => upgrade)).toEqual([undefined, "websocket"]);
    await until(() => rig.finished.length === 2);
    expect(rig.finished[1]).toEqual({ target: "/ws", status: 101, bodyBytes: 10, whole: true });
  });
});
