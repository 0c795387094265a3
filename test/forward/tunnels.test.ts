import { once } from "node:events";
import { expect, test } from "vitest";
import { freePort } from "../origin/program.ts";
import { as, basicAuth, metricOf, PUBLIC, startProxy, startTcpServer, tunnelThrough } from "./rig.ts";
import { until } from "../harness/until.ts";

const TO = "example.test:443";

test("a tunnel carries what was sent ahead of it, and goes on after one side has finished", async () => {
  using echo = await startTcpServer();
  await using proxy = await startProxy();
  proxy.ports.set(443, echo.port);
  using tunnel = await tunnelThrough(proxy.address, TO, { early: "early " });
  expect(tunnel.outcome).toBe("200 method");
  expect(tunnel.head).not.toMatch(/content-length|transfer-encoding|connection/i);
  expect(await metricOf(proxy, "spindrift_forward_tunnels")).toBe(1);
  const large = "x".repeat(4 * 2 ** 20);
  tunnel.socket.end(large);
  expect((await tunnel.rest()) === `early ${large}`).toBe(true);
  expect(proxy.dials).toEqual([`${PUBLIC} 443`]);
  await until(() => proxy.role.status().forward.tunnels === 0);
});

test("a server that speaks first is heard", async () => {
  using greeter = await startTcpServer((socket) => socket.end("SSH-2.0\r\n"));
  await using proxy = await startProxy({ site: { forward: { connectPorts: [22] } } });
  proxy.ports.set(22, greeter.port);
  using tunnel = await tunnelThrough(proxy.address, "example.test:22");
  expect(await tunnel.rest()).toBe("SSH-2.0\r\n");
});

test.each([
  ["example.test:80", {}, {}, "403 destination-port"],
  [TO, { forward: { connectPorts: [] } }, {}, "403 destination-port"],
  ["example.test", {}, {}, "400 bad-target"],
  ["example.test:99999", {}, {}, "400 bad-host"],
  [TO, {}, { "content-length": 5 }, "400 ambiguous-framing"],
  [TO, { listeners: [{ name: "caught", port: 3129, intercept: true }] }, {}, "405 connect"],
  [TO, { access: [{ action: "Allow", match: { paths: ["/*"] } }] }, {}, "403 denied"],
])("CONNECT %s under %j with %j gets %s, and what follows it is not served", async (to, site, headers, expected) => {
  await using proxy = await startProxy({ site });
  const early = "GET http://example.test/ HTTP/1.1\r\nHost: example.test\r\n\r\n";
  using tunnel = await tunnelThrough(proxy.address, to, { headers, early });
  expect(tunnel.outcome).toBe(expected);
  expect(await tunnel.rest()).not.toContain("HTTP/1.1");
  expect(proxy.dials).toEqual([]);
});

test("a destination that refuses is a 502, and an offline policy opens no tunnel", async () => {
  await using proxy = await startProxy();
  proxy.ports.set(443, await freePort());
  using refused = await tunnelThrough(proxy.address, TO);
  await proxy.edit({ policy: { offline: true } });
  using offline = await tunnelThrough(proxy.address, TO);
  expect([refused.outcome, offline.outcome]).toEqual(["502 origin-refused", "504 offline"]);
});

test("a tunnel ends when it has been idle, or its client is gone", async () => {
  using silent = await startTcpServer((socket) => socket.resume().on("end", () => socket.destroy()));
  await using proxy = await startProxy();
  proxy.ports.set(443, silent.port);
  (await tunnelThrough(proxy.address, TO)).socket.resetAndDestroy();
  await until(() => silent.sockets[0]?.destroyed);
  await proxy.respec({ forward: { tunnelIdleTimeout: "20ms" } });
  using idle = await tunnelThrough(proxy.address, TO);
  expect(await idle.rest()).toBe("");
});

test("an open tunnel outlives an edit", async () => {
  using echo = await startTcpServer();
  await using proxy = await startProxy();
  proxy.ports.set(443, echo.port);
  using tunnel = await tunnelThrough(proxy.address, TO);
  await proxy.respec({ forward: { timeouts: { connect: "9s" } } });
  tunnel.socket.end("still here");
  expect(await tunnel.rest()).toBe("still here");
});

test("a delay pool holds back what comes down a tunnel", async () => {
  using echo = await startTcpServer();
  await using proxy = await startProxy({ site: { delayPools: [{ client: { rate: "100kb", burst: "10kb" } }] } });
  proxy.ports.set(443, echo.port);
  using tunnel = await tunnelThrough(proxy.address, TO);
  const startMs = performance.now();
  tunnel.socket.end("x".repeat(20 * 1024));
  expect(await tunnel.rest()).toHaveLength(20 * 1024);
  expect(performance.now() - startMs).toBeGreaterThan(80);
});

test.each([
  ["Squid", / TCP_TUNNEL\/200 5 CONNECT example.test:443 ada /, / GET http:\/\/example.test\/a ada /],
  ["Combined", /ada .* "CONNECT example.test:443 HTTP\/1.1" 200 5 /, /"GET http:\/\/example.test\/a HTTP\/1.1" 404/],
  [
    "Json",
    /"method":"CONNECT",.*"host":"example.test",.*"user":"ada".*"bytes":5/,
    /"host":"example.test","target":"\/a"/,
  ],
])("the %s log says who went where", async (format, ofTunnel, ofRequest) => {
  using echo = await startTcpServer();
  await using proxy = await startProxy({
    site: { accessLog: { format }, access: [{ action: "Authenticate", basicAuth }] },
  });
  proxy.ports.set(443, echo.port);
  using tunnel = await tunnelThrough(proxy.address, TO, { headers: as("ada") });
  await once(tunnel.socket.end("hello"), "close");
  await until(() => proxy.accessLines.length === 1);
  await proxy.get("http://example.test/a", as("ada"));
  await until(() => proxy.accessLines.length === 2);
  expect(proxy.accessLines).toEqual([expect.stringMatching(ofTunnel), expect.stringMatching(ofRequest)]);
});
