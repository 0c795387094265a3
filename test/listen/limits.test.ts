import { Duplex, Readable } from "node:stream";
import { describe, expect, test, vi } from "vitest";
import { intake } from "../../sidecar/runtime/intake.ts";
import { breathe, get, post, reply, settled, startServer, stopTime } from "./rig.ts";
import { until } from "../harness/until.ts";

const MIB = 1024 * 1024;
/** More than the kernel's buffers on both sides of a loopback connection can take. */
const BUFFERED_AT_MOST = 48 * MIB;
const from = (address: string) => `PROXY TCP${address.includes(":") ? 6 : 4} ${address} ${address} 1 2\r\n`;
const PROXIED = { proxyProtocol: { from: ["127.0.0.1"] } };

describe("sizes", () => {
  test.each(["GET", "PURGE"])("a %s's head may take exactly headerSize", async (method) => {
    await using rig = await startServer({ limits: { headerSize: "1Ki" } });
    const headOf = (bytes) => `${`${method} / HTTP/1.1\r\nA: `.padEnd(bytes - 4, "a")}\r\n\r\n`;
    const client = await rig.dial();
    expect((await client.ask(headOf(1024))).status).toBe(200);
    expect(await client.ask(headOf(1025))).toMatchObject({ status: 431, reason: "headers-too-large" });
  });

  test("by default a purge's tags may pass Node's 16 KiB, and a head with no end is refused unfinished", async () => {
    await using rig = await startServer();
    const client = await rig.dial();
    expect((await client.ask(`BAN / HTTP/1.1\r\nCache-Tags: ${"t".repeat(60_000)}\r\n\r\n`)).status).toBe(200);
    expect((await client.ask(`GET / HTTP/1.1\r\n${"A: b\r\n".repeat(12_000)}`)).status).toBe(431);
  });

  test("a URL may take exactly urlLength, and one that passes headerSize is still a 414", async () => {
    await using rig = await startServer({ limits: { urlLength: 300, headerSize: "1Ki" } });
    const statusOf = async (bytes) => (await (await rig.dial()).ask(get("/".padEnd(bytes, "a")))).status;
    expect([await statusOf(300), await statusOf(301), await statusOf(5000)]).toEqual([200, 414, 414]);
  });

  test("a declared body over bodySize is refused before it is sent, and a chunked one as it passes", async () => {
    await using rig = await startServer({ limits: { bodySize: 4 } });
    const client = await rig.dial();
    expect((await client.ask(post("/", "Content-Length: 4\r\n", "four"))).body).toBe("POST / four");
    expect((await client.ask(post("/", "Content-Length: 5\r\nExpect: 100-continue\r\n"))).status).toBe(413);

    const chunked = await rig.dial(post("/", "Transfer-Encoding: chunked\r\n", "4\r\nfour\r\n"));
    await until(() => rig.requests.length === 2);
    expect(await chunked.ask("1\r\n!\r\n")).toMatchObject({ status: 413, reason: "body-too-large" });
    expect(rig.requests[1].signal.aborted).toBe(true);
  });

  test("an upload counts as memory taken in", async () => {
    await using rig = await startServer();
    using noted = vi.spyOn(intake, "note");
    await (await rig.dial()).ask(post("/", "Content-Length: 4\r\n", "four"));
    expect(noted.mock.calls).toEqual([[4]]);
  });

  test("trailers are held to headerSize", async () => {
    await using rig = await startServer({ limits: { headerSize: "1Ki" } });
    const client = await rig.dial(post("/", "Transfer-Encoding: chunked\r\n", "1\r\na\r\n0\r\n"));
    await until(() => rig.requests.length);
    expect((await client.ask("A: b\r\n".repeat(400))).status).toBe(431);
  });

  test("an edit of the caps reaches open connections", async () => {
    await using rig = await startServer();
    const client = await rig.dial();
    expect((await client.ask(get("/".repeat(400)))).status).toBe(200);
    await rig.edit({ limits: { urlLength: 256 } });
    expect((await client.ask(get("/".repeat(400)))).status).toBe(414);
  });
});

describe("connections", () => {
  test("one over the cap gets 503, until another leaves", async () => {
    await using rig = await startServer({ limits: { connections: 2 } });
    const [first, second, third] = [await rig.dial(), await rig.dial(), await rig.dial()];
    expect(await third.ask(get("/"))).toMatchObject({ status: 503, head: expect.stringContaining("Retry-After: 1") });
    expect((await second.ask(get("/"))).status).toBe(200);
    first.socket.end();
    await until(() => rig.openCount() === 1);
    expect((await (await rig.dial()).ask(get("/"))).status).toBe(200);
    expect(await rig.context.metrics.metrics()).toContain(
      'spindrift_connections_refused_total{reason="connections"} 1',
    );
  });

  test("a client's cap counts its true address, or its /64, and spares trusted proxies", async () => {
    const site = { trustedProxies: ["10.0.0.0/8"] };
    await using rig = await startServer({ listener: PROXIED, site, limits: { connectionsPerClient: 1 } });
    const clients = [];
    async function statusFrom(address: string) {
      clients.push(await rig.dial());
      return (await clients.at(-1).ask(from(address) + get("/"))).status;
    }
    const expected = [
      ["192.0.2.1", 200],
      ["192.0.2.1", 429],
      ["::ffff:192.0.2.1", 429],
      ["192.0.2.2", 200],
      ["2001:db8::1", 200],
      ["2001:db8::2", 429],
      ["2001:db8:0:1::1", 200],
      ["10.0.0.1", 200],
      ["10.0.0.1", 200],
    ] as const;
    for (const [address, status] of expected) expect([address, await statusFrom(address)]).toEqual([address, status]);
    expect(rig.refused()).toEqual({ "connections-per-client": 3 });
    clients[0].socket.end();
    await until(() => rig.openCount() === 5);
    expect(await statusFrom("192.0.2.1")).toBe(200);
  });
});

describe("time", () => {
  test("an idle connection outlasts a load balancer's 60 s, and is closed with no word after 75", async () => {
    const pass = stopTime();
    await using rig = await startServer();
    const client = await rig.dial();
    for (let round = 0; round < 2; round++) {
      pass(74);
      expect((await client.ask(get("/"))).status).toBe(200);
    }
    pass(77);
    await client.closed;
    expect([client.text, client.error]).toEqual(["", undefined]);
  });

  test.each(["GET / HTTP/1.1\r\nA: ", "P", "\r\nGE"])("a head that trickles in from %j gets 408", async (start) => {
    const pass = stopTime();
    await using rig = await startServer({ limits: { idleTimeout: "never" } });
    const client = await rig.dial(start);
    let seconds = 0;
    for (; client.text === ""; seconds++) {
      await breathe();
      pass(1);
      if (start.length > 5 && rig.finished.length === 0) client.send("a");
    }
    expect(await client.response()).toMatchObject({ status: 408, reason: "header-timeout" });
    expect(seconds).toBeGreaterThan(10);
  });

  test.each([
    [60, {}],
    [200, { bodyTimeout: "200s" }],
  ])("a body may be slow, but not silent for %i s", async (seconds, limits) => {
    const pass = stopTime();
    await using rig = await startServer({ limits });
    const held = rig.hold("/up");
    const client = await rig.dial(post("/up", "Content-Length: 9\r\n"));
    const { body } = await held.arrived;
    for (let sent = 1; sent <= 3; sent++) {
      pass(seconds - 1);
      client.send("a");
      await until(() => body.stream.readableLength === sent);
    }
    pass(seconds + 2);
    expect(await client.response()).toMatchObject({ status: 408, reason: "body-timeout" });
  });

  test("a slow handler or a quiet stream is not held against the client", async () => {
    const pass = stopTime();
    await using rig = await startServer();
    const held = rig.hold("/slow");
    const events = rig.stream("/events");
    const client = await rig.dial(get("/slow") + get("/events"));
    await held.arrived;
    pass(600);
    held.answer(reply("at last"));
    expect((await client.response()).body).toBe("at last");
    await client.response();
    pass(600);
    events.end("news");
    await until(() => client.text === "4\r\nnews\r\n0\r\n\r\n");
  });

  test("a refused client that never closes its side is let go", async () => {
    const pass = stopTime();
    await using rig = await startServer();
    const client = await rig.dial();
    client.socket.allowHalfOpen = true;
    expect((await client.ask("nonsense\r\n")).status).toBe(400);
    pass(4);
    await until(() => rig.openCount() === 0);
  });
});

describe("memory", () => {
  test("a client that does not read stops its body's source, and is cut off after sendTimeout", async () => {
    const pass = stopTime();
    await using rig = await startServer();
    let [madeBytes, released] = [0, 0];
    const piece = Buffer.alloc(65_536);
    const endless = new Readable({ read: () => ((madeBytes += piece.length), endless.push(piece)) });
    rig.script("/", () => reply(endless, { release: () => released++ }));
    (await rig.dial(get("/"))).socket.pause();
    await until(() => madeBytes > 0);
    expect(await settled(() => madeBytes)).toBeLessThan(BUFFERED_AT_MOST);
    pass(59);
    expect(rig.refused()).toEqual({});
    await until(() => (pass(3), rig.finished.length));
    expect([rig.finished[0].whole, endless.destroyed, released]).toEqual([false, true, 1]);
    expect(rig.finished[0].bodyBytes).toBeLessThan(madeBytes);
    expect(rig.refused()).toEqual({ "send-timeout": 1 });
  });

  test("a client that pipelines and does not read is answered no further, and then gets every byte", async () => {
    await using rig = await startServer();
    const count = 6000;
    const bodyOf = (index) => String(index).padEnd(15_000, "-");
    rig.script("/", () => reply(bodyOf(rig.requests.length)));
    const client = await rig.dial(get("/").repeat(count));
    client.socket.pause();
    await until(() => rig.requests.length);
    const answered = await settled(() => rig.requests.length);
    expect(answered * 15_000).toBeLessThan(BUFFERED_AT_MOST);

    // Small responses are built in a buffer that all connections share, so another's must not overwrite a held one.
    await (await rig.dial()).ask(get("/".repeat(15_000)));
    client.socket.resume();
    for (let index = 1; index <= answered; index++) {
      if ((await client.response()).body !== bodyOf(index)) expect.fail(`response ${index} is damaged`);
    }
    client.socket.destroy();
  });

  test("a tunnel waits for its far side, and loses nothing", async () => {
    await using rig = await startServer();
    const gate = Promise.withResolvers<void>();
    const pieces = [];
    const write = (piece, _encoding, done) => void gate.promise.then(() => (pieces.push(piece), done()));
    rig.script("/", () => reply("", { status: 101, tunnel: new Duplex({ read() {}, write }) }));
    const client = await rig.dial();
    await client.ask(get("/", "Connection: Upgrade\r\nUpgrade: websocket\r\n"));
    const sent = Buffer.alloc(BUFFERED_AT_MOST + MIB, "spindrift");
    client.send(sent);
    await settled(() => client.socket.bytesWritten);
    expect(client.socket.writableLength).toBeGreaterThan(0);
    gate.resolve();
    await until(() => pieces.reduce((bytes, piece) => bytes + piece.length, 0) === sent.length);
    expect(Buffer.concat(pieces).equals(sent)).toBe(true);
  });

  test("an upload waits for its reader", async () => {
    await using rig = await startServer();
    const held = rig.hold("/up");
    const client = await rig.dial(post("/up", `Content-Length: ${16 * MIB}\r\n`));
    client.send(Buffer.alloc(16 * MIB));
    const { stream } = (await held.arrived).body;
    expect(await settled(() => stream.readableLength)).toBeLessThan(MIB / 2);
    expect(await stream.reduce((bytes, piece) => bytes + piece.length, 0)).toBe(16 * MIB);
  });
});
