import { once } from "node:events";
import { createServer } from "node:http";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { Fields } from "../../sidecar/http/fields.ts";
import { PeerClient } from "../../sidecar/pool/peer-client.ts";
import { listenForPeers } from "../../sidecar/pool/peer-listener.ts";
import { PeerTls } from "../../sidecar/pool/peer-tls.ts";
import { PeerRpc } from "../../sidecar/pool/rpc.ts";
import { HOME } from "../../sidecar/purge/sync/sites.ts";
import { SiteLinks } from "../../sidecar/replication/link/links.ts";
import { LinkServer } from "../../sidecar/replication/link/server.ts";
import { Uplink } from "../../sidecar/replication/remote/uplink.ts";
import { testContext } from "../harness/context.ts";

/** Two replicas of a pool, over the real peer listener. */
async function betweenPeers(context) {
  const tls = new PeerTls();
  tls.setPoolKey("a key");
  const server = new PeerRpc({ self: { name: "b" } });
  const listener = await listenForPeers(context.host, tls, { rpc: server });
  const http = new PeerClient((address) => tls.dial(address));
  const client = new PeerRpc({ self: { name: "a" }, peers: { pool: new Map([["b", listener]]) } }, http);
  const close = () => listener.close().then(() => http.close());
  return { client, server, target: "b", close, [Symbol.asyncDispose]: close };
}

/** A remote and its home, over a real link. */
async function betweenSites(context) {
  const [home, remote] = [new SiteLinks(context.log), new SiteLinks(context.log)];
  const keys = [{ identity: "id", psk: Buffer.alloc(32, 1) }];
  const links = new LinkServer(context, home, {});
  links.configure("wiki", new Map([["tokyo", { role: "Replica", keys }]]), undefined);
  const listener = createServer().on("upgrade", ({ method, url, headers }, socket) => {
    const response = links.accept({ method, target: url, upgrade: headers.upgrade, headers: Fields.of(headers) });
    socket.on("error", () => {});
    socket.write(`HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\n${response.headers.text}\r\n`);
    socket.pipe(response.tunnel.once("close", () => socket.destroy())).pipe(socket);
  });
  await once(listener.listen(0, "127.0.0.1"), "listening");
  const uplink = new Uplink(context, remote, {
    name: "tokyo",
    url: `http://127.0.0.1:${listener.address().port}`,
    keys,
  });
  await uplink.settled(AbortSignal.timeout(30_000));
  async function close() {
    listener.close();
    links.close();
    await uplink.close();
  }
  return { client: remote.rpc, server: home.rpc, target: HOME, close, [Symbol.asyncDispose]: close };
}

const ECHO = { name: "echo.1" };

describe.for([
  ["between peers", betweenPeers],
  ["between sites", betweenSites],
] as const)("RPC %s", ([, connect]) => {
  async function start(handler = (request) => request, method = ECHO) {
    const stack = new AsyncDisposableStack();
    const pair = stack.use(await connect(stack.use(testContext())));
    pair.server.handle(method, handler);
    const call = (request, signal?) => pair.client.call(pair.target, ECHO, request, signal);
    return { ...pair, call, [Symbol.asyncDispose]: () => stack.disposeAsync() };
  }

  /** A handler that does not return until it is released. */
  function holding() {
    const [arrived, released] = [Promise.withResolvers(), Promise.withResolvers()];
    const handler = (request) => (request === "hold" ? (arrived.resolve(), released.promise) : request);
    return { handler, arrived: arrived.promise, release: released.resolve };
  }

  test("carries any JSON value both ways", async () => {
    await using rpc = await start();
    for (const value of [null, 0, "tōkyō", [{ a: [true] }], "x".repeat(300_000)]) {
      expect(await rpc.call(value)).toEqual(value);
    }
  });

  test("a slow call holds up no other", async () => {
    const held = holding();
    await using rpc = await start(held.handler);
    const slow = rpc.call("hold");
    await held.arrived;
    expect(await rpc.call("quick")).toBe("quick");
    held.release("slow");
    expect(await slow).toBe("slow");
  });

  test("a request reaches its handler only as the method's schema gives it", async () => {
    const seen = [];
    await using rpc = await start((request) => seen.push(request), { ...ECHO, schema: z.object({ n: z.int() }) });
    await expect(rpc.call({ n: "one" })).rejects.toThrow(Error);
    await rpc.call({ n: 1, fromALaterRelease: true });
    expect(seen).toEqual([{ n: 1 }]);
  });

  test("a handler that fails, an unknown method and an unknown target each fail that call alone", async () => {
    await using rpc = await start((request) => request ?? Promise.reject(new Error("no")));
    await expect(rpc.call(null)).rejects.toThrow(Error);
    await expect(rpc.client.call(rpc.target, { name: "echo.2" }, 1)).rejects.toThrow("echo.2");
    await expect(rpc.client.call("nobody", ECHO, 1)).rejects.toThrow("nobody");
    expect(await rpc.call(1)).toBe(1);
  });

  test("a later handler replaces an earlier one", async () => {
    await using rpc = await start();
    rpc.server.handle(ECHO, () => "later");
    expect(await rpc.call(1)).toBe("later");
  });

  test("a signal ends the wait, before the call or during it", async () => {
    const held = holding();
    await using rpc = await start(held.handler);
    await expect(rpc.call(1, AbortSignal.abort(new Error("too late")))).rejects.toThrow("too late");
    const controller = new AbortController();
    const call = rpc.call("hold", controller.signal);
    await held.arrived;
    controller.abort(new Error("enough"));
    await expect(call).rejects.toThrow("enough");
    expect(await rpc.call(1)).toBe(1);
  });

  test("a call fails if the other side goes away", async () => {
    const held = holding();
    await using rpc = await start(held.handler);
    const outcome = rpc.call("hold").catch((error) => error);
    await held.arrived;
    await rpc.close();
    expect(await outcome).toBeInstanceOf(Error);
  });
});
