import { once } from "node:events";
import { constants } from "node:http2";
import { Readable } from "node:stream";
import { describe, expect, test } from "vitest";
import {
  block,
  connectHttp2,
  END_HEADERS,
  END_STREAM,
  frame,
  framesIn,
  GOAWAY,
  GREETING,
  HEADERS,
  outcome,
  PREFACE,
  RST_STREAM,
} from "./http2-client.ts";
import { breathe, type ServerOptions, reply, settled, startServer, stopTime } from "./rig.ts";
import { until } from "../harness/until.ts";

const MIB = 1024 * 1024;

async function start(limits: ServerOptions["limits"] = {}) {
  const rig = await startServer({ limits });
  return { ...rig, client: await connectHttp2(`http://${rig.address}`) };
}

describe("caps", () => {
  test("each refusal is its stream's alone", async () => {
    await using rig = await start({ headerSize: "1Ki", urlLength: 300, bodySize: 4 });
    const { client } = rig;
    const answers = [
      await client.get("/".repeat(301)),
      await client.get("/", { a: "a".repeat(1024) }),
      await outcome(client.upload("/", { "content-length": 5 }).end("large")),
      await outcome(client.upload("/").end("large")),
      await client.get(undefined, { ":method": "CONNECT", ":authority": "a:443" }),
      await outcome(client.upload("/", { ":method": "BAN", a: "a".repeat(900) }).end()),
    ];
    expect(answers.map(({ status }) => status)).toEqual([414, 431, 413, 413, 405, 200]);
  });

  test("an upload that is refused is told to stop, after the whole response", async () => {
    await using rig = await start({ bodySize: 4 });
    const stream = rig.client.upload("/");
    stream.write("endless");
    expect(await outcome(stream)).toMatchObject({ status: 413, code: 0, body: expect.stringContaining("too large") });
    await until(() => rig.finished.length);
    expect(rig.finished).toMatchObject([{ status: 413, whole: true }]);
  });

  test("http2Streams is announced, and streams do not multiply the cap on connections", async () => {
    await using rig = await start({ http2Streams: 3, connections: 2 });
    expect(rig.client.session.remoteSettings.maxConcurrentStreams).toBe(3);
    const held = rig.hold("/slow");
    const other = await connectHttp2(`http://${rig.address}`);
    const waiting = [rig.client, rig.client, rig.client, other, other].map((client) => client.get("/slow"));
    await until(() => rig.requests.length === 5);
    expect((await other.get("/")).status).toBe(503);
    held.answer(reply("done"));
    await Promise.all(waiting);
    expect((await other.get("/")).status).toBe(200);
  });

  test("streams that are reset at once start a bounded amount of work, and end the connection", async () => {
    await using rig = await startServer({ limits: { http2Streams: 10 } });
    rig.hold("/");
    const client = await rig.dial(GREETING);
    for (let id = 1; id < 600 && !client.isClosed; id += 2) {
      client.send(frame(HEADERS, END_HEADERS | END_STREAM, id, block({})) + frame(RST_STREAM, 0, id, "\0\0\0\x08"));
    }
    await client.closed;
    expect(rig.requests.length).toBeLessThanOrEqual(20);
    expect(rig.refused()).toEqual({ "http2-flood": 1 });
  });

  test("a load balancer whose clients often leave keeps its connection", async () => {
    await using rig = await start({ http2Streams: 2 });
    for (let round = 0; round < 30; round++) {
      rig.stream("/video");
      const stream = rig.client.start("/video");
      await once(stream, "response");
      stream.close(constants.NGHTTP2_CANCEL);
      expect((await rig.client.get("/")).status).toBe(200);
    }
    expect(rig.client.goaways).toEqual([]);
  });

  test("bytes that are not HTTP/2 after the preface close the connection", async () => {
    await using rig = await startServer();
    await (
      await rig.dial(GREETING + frame(HEADERS, END_HEADERS, 1, "\xff".repeat(20)))
    ).closed;
    await until(() => rig.openCount() === 0);
    expect(rig.refused()).toEqual({ "http2-protocol": 1 });
  });
});

describe("time and memory", () => {
  test("an idle connection outlasts 60 s, and then gets GOAWAY", async () => {
    const pass = stopTime();
    await using rig = await start();
    pass(74);
    expect((await rig.client.get("/")).status).toBe(200);
    await until(() => rig.finished.length);
    pass(77);
    await rig.client.closed;
    expect(rig.client.goaways[0]).toBe(0);
  });

  test.each([
    ["no settings", PREFACE],
    ["half a head", GREETING + frame(HEADERS, END_STREAM, 1, block({}))],
  ])("a client that sends %s is closed after headerTimeout", async (_, bytes) => {
    const pass = stopTime();
    await using rig = await startServer({ limits: { idleTimeout: "never" } });
    const client = await rig.dial(bytes);
    await until(() => client.text);
    let seconds = 0;
    for (; !client.isClosed; seconds++) await (pass(1), breathe());
    expect(seconds).toBeGreaterThan(10);
    expect(framesIn(client.text).at(-1).type).toBe(GOAWAY);
  });

  test("a silent upload gets 408", async () => {
    const pass = stopTime();
    await using rig = await start();
    const stream = rig.client.upload("/");
    await until(() => rig.requests.length);
    pass(62);
    expect((await once(stream, "response"))[0][":status"]).toBe(408);
  });

  test.each(["stream", "connection"])("a %s that is not read stops its source, and is cut off", async (what) => {
    const pass = stopTime();
    await using rig = await start();
    let madeBytes = 0;
    const piece = Buffer.alloc(65_536);
    const endless = new Readable({ read: () => ((madeBytes += piece.length), endless.push(piece)) });
    rig.script("/", () => reply(endless));
    const held = rig.hold("/slow");
    const other = what === "stream" && rig.client.get("/slow");
    await once(rig.client.start("/"), "response");
    expect(await settled(() => madeBytes)).toBeLessThan(MIB);
    pass(59);
    expect(rig.refused()).toEqual({});
    await until(() => (pass(3), endless.destroyed));
    expect([rig.finished[0].whole, rig.refused()]).toEqual([false, { "send-timeout": 1 }]);
    held.answer(reply("spared"));
    if (other) expect((await other).body).toBe("spared");
    else await rig.client.closed;
  });

  test("an upload waits for its reader", async () => {
    await using rig = await start();
    const held = rig.hold("/");
    rig.client.upload("/").end(Buffer.alloc(4 * MIB));
    const { stream } = (await held.arrived).body;
    expect(await settled(() => rig.client.session.socket.bytesWritten)).toBeLessThan(MIB);
    expect(await stream.reduce((bytes, piece) => bytes + piece.length, 0)).toBe(4 * MIB);
  });
});

describe("a drain", () => {
  test("sends GOAWAY, and finishes the streams in flight", async () => {
    await using rig = await start();
    const idle = await connectHttp2(`http://${rig.address}`);
    const held = rig.hold("/slow");
    const response = rig.client.get("/slow");
    await held.arrived;
    const draining = rig.server.drain(0);
    await idle.closed;
    await until(() => rig.client.goaways.length);
    held.answer(reply("x".repeat(500_000)));
    expect([(await response).body.length, (await response).code]).toEqual([500_000, 0]);
    await draining;
    expect([rig.finished, rig.refused()]).toEqual([
      [{ target: "/slow", status: 200, bodyBytes: 500_000, whole: true }],
      {},
    ]);
  });

  test("gives a client that comes during the grace one turn", async () => {
    await using rig = await startServer();
    void rig.server.drain(60_000);
    const client = await connectHttp2(`http://${rig.address}`);
    expect((await client.get("/")).status).toBe(200);
    await client.closed;
    expect(client.goaways[0]).toBe(0);
  });

  test("fails a stream that outlasts drainTimeout", async () => {
    await using rig = await start({ drainTimeout: "10ms" });
    rig.stream("/").write("half");
    const stream = rig.client.start("/");
    const response = outcome(stream);
    await once(stream, "data");
    await rig.server.drain(0);
    expect((await response).code).not.toBe(0);
    await until(() => rig.finished.length);
    expect(rig.finished).toMatchObject([{ whole: false }]);
  });
});
