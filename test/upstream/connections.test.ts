import { once } from "node:events";
import { createServer } from "node:http";
import { describe, expect, test } from "vitest";
import { startOrigin } from "../harness/origin.ts";
import { OK, PATIENTLY, startRawOrigin, startUpstream } from "../origin/rig.ts";

describe("reuse", () => {
  test("one connection carries request after request", async () => {
    await using origin = await startRawOrigin("HTTP/1.1 200 OK\r\nKeep-Alive: timeout=60\r\nContent-Length: 0\r\n\r\n");
    await using site = await startUpstream({ origins: [{ url: origin.url }] });
    for (const method of ["GET", "DELETE", "POST", "GET"]) await site.fetch("/", { method });
    expect(origin.sockets).toHaveLength(1);
  });

  test.each([
    ["as a request arrives", (socket, turn) => (turn === 0 ? socket.write(OK) : socket.end())],
    ["with a reset", (socket, turn) => (turn === 0 ? socket.write(OK) : socket.resetAndDestroy())],
    ["right after answering", (socket) => socket.end(OK)],
  ])("an origin that closes an idle connection %s causes no error", async (_name, answer) => {
    await using origin = await startRawOrigin(answer);
    await using site = await startUpstream({ origins: [{ url: origin.url }], failover: { retries: 0 } });
    for (let round = 0; round < 5; round++) expect(await site.text("/")).toBe("ok");
    expect(site.logs).toEqual([]);
  });

  test.each([
    ["closes", (socket) => socket.destroy()],
    ["resets", (socket) => socket.resetAndDestroy()],
    ["sends junk on", (socket) => socket.write("junk")],
    ["sends an unasked response on", (socket) => socket.write("HTTP/1.1 408 Timeout\r\nContent-Length: 0\r\n\r\n")],
  ])("even a POST moves on when the origin %s a connection just before it is written", async (_name, spoil) => {
    await using origin = await startRawOrigin(OK);
    await using site = await startUpstream({ origins: [{ url: origin.url }], failover: { retries: 0 } });
    await site.fetch("/");
    await new Promise(setImmediate);
    spoil(origin.sockets[0]);
    expect(await site.text("/", { method: "POST" })).toBe("ok");
    expect([origin.heads.length, site.logs]).toEqual([2, []]);
  });

  test("a POST is not risked on a connection that has stood idle, nor sent twice", async () => {
    await using origin = await startRawOrigin((socket, turn) => (turn === 0 ? socket.write(OK) : socket.end()));
    await using site = await startUpstream({ origins: [{ url: origin.url }] });
    await site.fetch("/");
    site.clock.advance(1);
    expect(await site.text("/", { method: "POST" })).toBe("ok");
    expect(await site.problem("/once", { method: "POST" })).toMatchObject({ reason: "origin-hung-up" });
    expect(origin.heads.filter((head) => head.includes("/once"))).toHaveLength(1);
  });
});

describe("the cap", () => {
  async function busy(origin, settings, others = []) {
    const site = await startUpstream({ origins: [{ url: origin.url, ...settings }, ...others] });
    const held = origin.hold("/first");
    const first = site.text("/first");
    first.catch(() => {});
    await held.arrived;
    return { ...site, held, first };
  }

  test("queues requests in order, and refuses those past the queue", async () => {
    await using origin = await startOrigin();
    await using site = await busy(origin, { connections: { max: 1, queue: 2 }, timeouts: { queue: "never" } });
    const queued = [site.fetch("/second"), site.fetch("/third")];
    expect(await site.problem("/fourth")).toMatchObject({ status: 503, proxyError: "connection_limit_reached" });
    expect(site.upstream.status()).toMatchObject([{ state: "up", active: 1, idle: 0, queued: 2 }]);
    expect(await site.metrics.metrics()).toContain(`spindrift_origin_queued_requests{origin="${origin.url}"} 2`);
    site.held.answer("", { headers: { Connection: "close" } });
    await Promise.all(queued);
    expect(origin.requests.map(({ target }) => target)).toEqual(["/first", "/second", "/third"]);
  });

  test("lets a request wait only so long", async () => {
    await using origin = await startOrigin();
    await using site = await busy(origin, { connections: { max: 1 }, timeouts: { queue: "5ms" } });
    expect(await site.problem("/second")).toMatchObject({ reason: "origin-busy" });
  });

  test("frees the queue slot of a client that leaves", async () => {
    await using origin = await startOrigin();
    await using site = await busy(origin, { connections: { max: 1 } });
    const client = new AbortController();
    const problem = site.problem("/second", { signal: client.signal });
    client.abort();
    expect(await problem).toMatchObject({ reason: "client-left" });
    expect(site.upstream.status()).toMatchObject([{ queued: 0 }]);
  });

  test("spills over to another origin", async () => {
    await using origin = await startOrigin();
    await using spare = await startRawOrigin(OK);
    await using site = await busy(origin, { connections: { max: 1, queue: 0 } }, [{ url: spare.url, backup: true }]);
    expect(await site.text("/second", { method: "POST" })).toBe("ok");
  });

  test("holds, and loses no slot, through answers, hang-ups and clients that leave", async () => {
    let turn = 0;
    const answers = [OK, "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\ncut", OK, "", OK, "junk"];
    await using origin = await startRawOrigin((socket) => {
      const answer = answers[turn++ % answers.length];
      socket[answer === OK ? "write" : "end"](answer);
    });
    await using site = await startUpstream({
      origins: [{ url: origin.url, connections: { max: 3 }, timeouts: { queue: "never" } }],
    });
    const clients = Array.from({ length: 120 }, () => new AbortController());
    const loads = await Promise.all(
      clients.map(async ({ signal }, index) => {
        await site.fetch("/", { signal }).catch((error) => expect(error.problem).toBeDefined());
        if (index % 4 === 0) clients[index + (index % 7)]?.abort();
        const [{ active, idle }] = site.upstream.status();
        return active + idle;
      }),
    );
    expect(Math.max(...loads)).toBe(3);
    await expect.poll(() => site.upstream.status(), PATIENTLY).toMatchObject([{ active: 0, queued: 0 }]);
  });

  test("fails all that wait when the replica stops", async () => {
    await using origin = await startOrigin();
    await using site = await busy(origin, { connections: { max: 1 } });
    const queued = site.problem("/second");
    await site.upstream.close();
    expect(await queued).toMatchObject({ reason: "shutting-down" });
    await expect(site.first).rejects.toMatchObject({ reason: "shutting-down" });
  });
});

describe("names", () => {
  /** Answers with the loopback address at which it was reached. */
  async function startNamed() {
    const start = async (address, port) => {
      const server = createServer({ keepAliveTimeout: 60_000 }, (_request, response) => response.end(address));
      await once(server.listen(port, address), "listening");
      return server;
    };
    const first = await start("127.0.0.2", 0);
    const { port } = first.address();
    const servers = [first, await start("127.0.0.3", port)];
    const dns = { lookups: 0, answer: async () => ["127.0.0.2"] };
    const resolver = () => (dns.lookups++, dns.answer());
    const site = await startUpstream({ origins: [{ url: `http://app.test:${port}` }] }, { resolver });
    const stop = (server) => server.close().closeAllConnections();
    return {
      ...site,
      dns,
      stopFirst: () => stop(first),
      async [Symbol.asyncDispose]() {
        await site[Symbol.asyncDispose]();
        servers.forEach(stop);
      },
    };
  }
  const failing = (code) => () => Promise.reject(Object.assign(new Error(`${code} app.test`), { code }));

  test("a busy origin is followed to its new address, though the old one still answers", async () => {
    await using site = await startNamed();
    await site.text("/");
    site.dns.answer = async () => ["127.0.0.3"];
    expect([await site.text("/"), site.dns.lookups]).toEqual(["127.0.0.2", 1]);
    site.clock.advance(5);
    await site.text("/");
    expect([await site.text("/"), site.dns.lookups]).toEqual(["127.0.0.3", 2]);
  });

  test("a refusal has the name resolved again at once", async () => {
    await using site = await startNamed();
    await site.text("/");
    site.stopFirst();
    site.dns.answer = async () => ["127.0.0.3"];
    expect(await site.text("/")).toBe("127.0.0.3");
  });

  test("connections spread over a name's addresses, and skip one that is dead", async () => {
    await using site = await startNamed();
    site.dns.answer = async () => ["127.0.0.2", "127.0.0.3"];
    const burst = async (count) => new Set(await Promise.all(Array.from({ length: count }, () => site.text("/"))));
    expect([await burst(2), site.dns.lookups]).toEqual([new Set(["127.0.0.2", "127.0.0.3"]), 1]);
    site.stopFirst();
    expect(await burst(6)).toEqual(new Set(["127.0.0.3"]));
    expect(site.logs).toEqual([]);
  });

  test.each([
    ["fails", failing("EAI_AGAIN")],
    ["hangs", () => new Promise(() => {})],
  ])("a resolver that %s leaves the known addresses in use", async (_name, answer) => {
    await using site = await startNamed();
    await site.text("/");
    site.dns.answer = answer;
    site.clock.advance(60);
    expect(await site.text("/", { method: "POST" })).toBe("127.0.0.2");
  });

  test("a name that is gone is an error until it is back", async () => {
    await using site = await startNamed();
    await site.text("/");
    site.dns.answer = failing("ENOTFOUND");
    site.clock.advance(60);
    const problem = await site.problem("/", { method: "POST" });
    expect(problem).toMatchObject({ status: 502, proxyError: "dns_error" });
    expect(JSON.stringify(problem)).not.toContain("app.test");
    site.dns.answer = async () => ["127.0.0.3"];
    expect(await site.text("/")).toBe("127.0.0.3");
  });

  test("resolving counts towards the connect timeout", async () => {
    const origins = [{ url: "http://app.test", timeouts: { connect: "5ms" } }];
    await using site = await startUpstream({ origins }, { resolver: () => new Promise(() => {}) });
    expect(await site.problem("/")).toMatchObject({ status: 504, proxyError: "dns_timeout" });
  });

  test("the system's resolver is the default", async () => {
    await using origin = await startRawOrigin(OK);
    await using site = await startUpstream({ origins: [{ url: origin.url.replace("127.0.0.1", "localhost") }] });
    expect(await site.text("/")).toBe("ok");
  });
});

describe("an edit", () => {
  test("keeps the connections and health of the origins that it leaves alone", async () => {
    await using origin = await startRawOrigin("HTTP/1.1 503 No\r\nKeep-Alive: timeout=60\r\nContent-Length: 0\r\n\r\n");
    await using site = await startUpstream({ origins: [{ url: origin.url }], failover: { failures: 1 } });
    await site.fetch("/");
    const other = { url: `${origin.url}/other`, match: { paths: ["/other"] } };
    await site.edit({ origins: [other, { url: origin.url, weight: 5 }], balance: "UrlHash" });
    expect(site.states()).toEqual(["up", "ejected"]);
    await site.fetch("/");
    expect(origin.sockets).toHaveLength(1);
  });

  test("lets a removed origin finish what is in flight or queued, then closes its connections", async () => {
    await using old = await startOrigin();
    await using next = await startRawOrigin(OK);
    await using site = await startUpstream({ origins: [{ url: old.url, connections: { max: 1 } }] });
    const held = old.hold("/first");
    old.answer("/second", "second");
    const answers = Promise.all([site.text("/first"), site.text("/second")]);
    const { socket } = await held.arrived;
    await site.edit({ origins: [{ url: next.url }] });
    expect(await site.text("/")).toBe("ok");
    held.answer("first");
    expect(await answers).toEqual(["first", "second"]);
    await expect.poll(() => socket.destroyed, PATIENTLY).toBe(true);
  });

  test("that is refused changes nothing", async () => {
    await using origin = await startRawOrigin(OK);
    await using site = await startUpstream({ origins: [{ url: origin.url }] });
    const origins = [{ url: `${origin.url}/new`, healthCheck: {} }, { directory: `${site.host.dataDir}/missing` }];
    await expect(site.edit({ origins })).rejects.toThrow("spec.origins[1].directory");
    expect(await site.text("/page")).toBe("ok");
    expect(origin.heads).toEqual([expect.stringMatching(/^GET \/page /)]);
  });
});
