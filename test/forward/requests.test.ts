import { once } from "node:events";
import { createServer } from "node:https";
import { expect, test } from "vitest";
import { send } from "../harness/client.ts";
import { startPool } from "../harness/pool.ts";
import { startSite } from "../harness/site.ts";
import { issueCertificates } from "../origin/authority.ts";
import { ALLOW_LOOPBACK, metricOf, outcomeOf, PUBLIC, startProxy } from "./rig.ts";
import { until } from "../harness/until.ts";

const URL_A = "http://example.test/a";

test("a whole URL is fetched from its host, and is a hit on the lane the second time", async () => {
  await using proxy = await startProxy();
  proxy.origin.answer("/a?b=1", "A", { maxAge: 60 });
  const first = await proxy.get(`${URL_A}?b=1`, { host: "ignored.test" });
  expect([first.body, outcomeOf(first)]).toEqual(["A", "200 cold"]);
  expect(outcomeOf(await proxy.get(`${URL_A}?b=1`))).toBe("200 hit");
  expect(proxy.origin.requests.map(({ headers }) => headers.host)).toEqual(["example.test"]);
  expect(proxy.dials).toEqual([`${PUBLIC} 80`]);
  expect(proxy.role.status().entrance.requests).toMatchObject({ fast: 2, general: 0 });
});

test("hosts and ports have entries of their own, and share none", async () => {
  await using proxy = await startProxy();
  proxy.hosts.set("other.test", [PUBLIC]);
  proxy.origin.handle("/a", ({ headers }, response) => proxy.origin.respond(response, headers.host, { maxAge: 60 }));
  const bodies = [];
  for (const host of ["example.test", "other.test", "example.test:8080", "EXAMPLE.test.:80"]) {
    bodies.push((await proxy.get(`http://${host}/a`)).body);
  }
  expect(bodies).toEqual(["example.test", "other.test", "example.test:8080", "example.test"]);
  expect(proxy.origin.requests).toHaveLength(3);
});

test.each([
  ["/a", "400 not-a-proxy-request"],
  ["ftp://example.test/a", "400 bad-target"],
  ["http://user:pw@example.test/a", "400 bad-host"],
  ["http://example.test:25/", "403 destination-port"],
  ["http://example.test:0/", "403 destination-port"],
  ["http://nowhere.test/", "502 origin-unresolved"],
  ["http://1.2.3.4.5/", "502 origin-unresolved"],
])("%s gets %s, and nothing is dialled", async (target, expected) => {
  await using proxy = await startProxy();
  expect(outcomeOf(await proxy.get(target))).toBe(expected);
  expect(proxy.dials).toEqual([]);
});

test("a destination learns nothing of the client or the proxy's login, unless forwardedFor says so", async () => {
  await using proxy = await startProxy();
  const forged = {
    "x-forwarded-for": "192.0.2.1",
    "x-forwarded-host": "evil.test",
    "proxy-authorization": "Basic eA==",
  };
  await proxy.get(URL_A, { ...forged, "proxy-connection": "keep-alive" });
  expect(Object.keys(proxy.origin.requests[0].headers).toSorted()).toEqual(["cdn-loop", "connection", "host", "via"]);
  await proxy.respec({ forward: { forwardedFor: true } });
  await proxy.get(URL_A, forged);
  expect(proxy.origin.requests[1].headers["x-forwarded-for"]).toBe("127.0.0.1");
});

test("what an origin tells its own CDN is not for a proxy", async () => {
  await using proxy = await startProxy();
  const headers = { "cache-control": "no-store", "cdn-cache-control": "max-age=60", "surrogate-control": "max-age=60" };
  proxy.origin.answer("/a", "A", { headers });
  await proxy.get(URL_A);
  expect(outcomeOf(await proxy.get(URL_A))).toBe("200 no-store");
});

test("by default a proxy does as its client asks and leaves content alone, and a policy can say otherwise", async () => {
  await using proxy = await startProxy();
  proxy.origin.answer("/a", "a".repeat(5000), { maxAge: 60, headers: { "content-type": "text/plain" } });
  const reload = { "cache-control": "no-cache", "accept-encoding": "gzip" };
  await proxy.get(URL_A);
  const honoured = await proxy.get(URL_A, reload);
  expect([outcomeOf(honoured), honoured.bytes.length]).toEqual(["200 client-directive", 5000]);
  await proxy.edit({ policy: { clientDirectives: "Ignore", compress: true } });
  expect(outcomeOf(await proxy.get(URL_A, reload))).toBe("200 hit");
  await until(async () => (await proxy.get(URL_A, reload)).headers["content-encoding"] === "gzip");
});

test("an upload passes, and a change or a purge ends the entry", async () => {
  await using proxy = await startProxy({ site: { access: [{ action: "Allow", match: { methods: ["GET", "PUT"] } }] } });
  proxy.origin.answer("/a", "A", { maxAge: 60 });
  await proxy.get(URL_A);
  await proxy.request(URL_A, { method: "PUT", body: "new" });
  expect(proxy.origin.requests[1]).toMatchObject({ method: "PUT", body: "new" });
  expect(outcomeOf(await proxy.get(URL_A))).toBe("200 purged");
  expect((await proxy.purge(URL_A)).status).toBe(200);
  expect(outcomeOf(await proxy.get(URL_A))).toBe("200 purged");
});

test("an https URL is fetched over TLS, from a server that shows a trusted certificate for that name", async () => {
  const { ca, leaves } = issueCertificates("DNS:example.test");
  await using server = createServer(leaves[0], (_request, response) => response.end("secret"));
  await once(server.listen(0, "127.0.0.1"), "listening");
  await using proxy = await startProxy({ configMaps: { ca: { pem: ca } } });
  proxy.ports.set(443, server.address().port);
  proxy.hosts.set("other.test", [PUBLIC]);
  expect(outcomeOf(await proxy.get("https://example.test/"))).toBe("502 origin-certificate");
  await proxy.respec({ forward: { tls: { caConfigMapRef: { name: "ca", key: "pem" } } } });
  expect((await proxy.get("https://example.test/")).body).toBe("secret");
  expect(outcomeOf(await proxy.get("https://other.test/"))).toBe("502 origin-certificate");
  expect(await metricOf(proxy, "spindrift_forward_failures_total", { reason: "origin-certificate" })).toBe(2);
});

test("each destination has its own cap on connections, and its timeouts", async () => {
  const forward = { connections: { max: 1, queue: 0 } };
  await using proxy = await startProxy({ site: { forward } });
  const held = proxy.origin.hold("/a");
  const first = proxy.get(URL_A);
  await held.arrived;
  expect(outcomeOf(await proxy.get("http://example.test/b"))).toBe("503 origin-busy");
  expect((await proxy.get("http://example.test:8080/b")).status).toBe(404);
  await proxy.respec({ forward: { timeouts: { firstByte: "1ms" } } });
  held.answer("finished under the old settings");
  expect((await first).status).toBe(200);
  proxy.origin.hold("/c");
  expect(outcomeOf(await proxy.get("http://example.test/c"))).toBe("504 origin-timeout");
});

test("a listener that intercepts routes by Host, into the same cache", async () => {
  const listeners = [
    { name: "proxy", port: 3128 },
    { name: "caught", port: 3129, intercept: true },
  ];
  await using proxy = await startProxy({ site: { listeners } });
  const { caught } = proxy.role.addresses().listeners;
  proxy.origin.answer("/a", "A", { maxAge: 60 });
  expect(outcomeOf(await send(caught, "/a", { headers: { host: "example.test" } }))).toBe("200 cold");
  expect(outcomeOf(await proxy.get(URL_A))).toBe("200 hit");
  expect(outcomeOf(await send(caught, "/a", { headers: { host: "10.0.0.1" } }))).toBe("403 internal-destination");
  expect(outcomeOf(await send(caught, "/a", { setHost: false }))).toBe("400 bad-host");
});

test("a request that the network sends back to the proxy is a loop", async () => {
  await using proxy = await startProxy({ site: { listeners: [{ name: "caught", port: 3129, intercept: true }] } });
  proxy.ports.set(80, Number(proxy.address.split(":")[1]));
  expect((await proxy.get("/a", { host: "example.test" })).status).toBe(508);
  expect(proxy.dials).toHaveLength(1);
});

test("a site changes its mode while it runs, and keeps the two modes' entries apart", async () => {
  await using proxy = await startProxy();
  proxy.origin.answer("/a", "A", { maxAge: 60 });
  await proxy.get(URL_A);
  await proxy.edit({ site: {} });
  expect(outcomeOf(await proxy.get("/a", { host: "example.test" }))).toBe("200 cold");
  expect(proxy.role.status().forward).toBeUndefined();
  await proxy.respec({});
  expect(outcomeOf(await proxy.get(URL_A))).toBe("200 hit");
});

test("a site with neither Forward mode nor a hierarchy starts no part of them", async () => {
  await using site = await startSite();
  expect(await site.metrics.metrics()).not.toMatch(/spindrift_(forward|neighbour)_/);
});

test("a pool of proxies fills each entry once", async () => {
  await using pool = await startPool({ site: { mode: "Forward", access: [ALLOW_LOOPBACK] } });
  for (const path of ["/a", "/b", "/c"]) {
    pool.origin.answer(path, path, { maxAge: 60 });
    for (const replica of pool.replicas) expect((await replica.get(pool.origin.url + path)).body).toBe(path);
  }
  expect(pool.origin.requests).toHaveLength(3);
});
