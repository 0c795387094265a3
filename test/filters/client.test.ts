import { expect, test } from "vitest";
import { from, HTTPS, sendRaw, startFilteredSite } from "./rig.ts";

const trustedProxies = ["127.0.0.1", "10.0.0.0/8", "fd00::/8"];

test("the client is the first untrusted address from the right", async () => {
  await using site = await startFilteredSite({ trustedProxies });
  for (const [headers, client] of [
    [{}, "127.0.0.1"],
    [from("192.0.2.1"), "192.0.2.1"],
    [from("198.51.100.9, 192.0.2.1, 10.1.1.1"), "192.0.2.1"],
    [{ "X-Forwarded-For": ["198.51.100.9", "192.0.2.1", "10.1.1.1"] }, "192.0.2.1"],
    [from("10.2.2.2, 10.1.1.1"), "10.2.2.2"],
    [from("192.0.2.1:5000, ::ffff:10.1.1.1"), "192.0.2.1"],
    [from("::FFFF:c000:201"), "192.0.2.1"],
    [from("[2001:DB8:0::1]:443, fd00::7"), "2001:db8::1"],
    [from("192.0.2.1, unknown, 10.1.1.1"), "10.1.1.1"],
    [{ Forwarded: 'for=198.51.100.9, For="[2001:db8::1]:80";proto=https, for=10.1.1.1' }, "2001:db8::1"],
    [{ Forwarded: 'for="198.51.100.9, for=192.0.2.1' }, "192.0.2.1"],
    [{ Forwarded: "for=_hidden" }, "127.0.0.1"],
    [{ Forwarded: "for=198.51.100.9", ...from("192.0.2.1") }, "192.0.2.1"],
  ] as const) {
    await site.get("/who", headers);
    expect(site.seen(), JSON.stringify(headers)).toMatchObject({ "x-forwarded-for": client, "x-real-ip": client });
  }
});

test.each([
  ["Forwarded", { Forwarded: "for=192.0.2.1", ...from("198.51.100.9") }, "192.0.2.1"],
  ["X-Forwarded-For", { Forwarded: "for=198.51.100.9" }, "127.0.0.1"],
])("with trustedHeader %s, the other header does not count", async (trustedHeader, headers, client) => {
  await using site = await startFilteredSite({ trustedHeader });
  await site.get("/who", headers);
  expect(site.seen()["x-real-ip"]).toBe(client);
});

test("the address in a PROXY header is where the walk starts", async () => {
  const listeners = [{ name: "http", port: 8080, proxyProtocol: { from: ["127.0.0.1"] } }];
  await using site = await startFilteredSite({ listeners, trustedProxies: ["10.0.0.0/8", "127.0.0.1"] });
  for (const [source, client] of [
    ["192.0.2.1", "192.0.2.1"],
    ["10.1.1.1", "198.51.100.9"],
  ]) {
    const proxy = `PROXY TCP4 ${source} 192.0.2.200 5000 80`;
    await sendRaw(site.address, proxy, "GET /who HTTP/1.1", "Host: a.test", "X-Forwarded-For: 198.51.100.9");
    expect(site.seen()["x-real-ip"]).toBe(client);
  }
});

test("access rules, purge rights and the log go by the same address, mapped or not", async () => {
  await using site = await startFilteredSite({
    access: [{ action: "Deny", match: { from: ["::ffff:192.0.2.0/120", "2001:db8:bad::/48"] } }],
    purge: { from: ["198.51.100.0/24"] },
  });
  expect(await site.status("/page", from("192.0.2.1"))).toBe(403);
  expect(await site.status("/page", from("2001:db8:bad:1::1"))).toBe(403);
  expect(await site.status("/page", from("::192.0.2.1"))).toBe(200);
  expect((await site.purge("/page", from("203.0.113.1"))).status).toBe(403);
  expect((await site.purge("/page", from("::ffff:198.51.100.9"))).status).toBe(200);
  expect(JSON.parse((await site.logged(5))[4]).client).toBe("198.51.100.9");
});

const FORGED = Object.fromEntries(
  [
    ["Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Forwarded-Port", "X-Real-IP"],
    ["X_Forwarded_Host", "X-Real.IP", "X-Forwarded-Prefix", "X-Forwarded-User", "X-Original-URL", "CF-Visitor"],
    ["True-Client-IP", "X-HTTP-Method-Override", "Proxy", "Spindrift-Head", "spindrift_head"],
  ]
    .flat()
    .map((name) => [name, "forged"]),
);

test("an untrusted client forges no forwarding or internal header, and poisons no entry", async () => {
  await using site = await startFilteredSite({ trustedProxies: ["10.0.0.0/8"] });
  site.origin.handle("/echo", ({ headers }, response) =>
    site.origin.respond(response, JSON.stringify(headers), { maxAge: 60 }),
  );
  await site.get("/echo", { ...FORGED, ...HTTPS, Host: "a.test", Connection: "X-Forwarded-For, X-Real-IP" });
  const victim = await site.get("/echo", { Host: "a.test" });
  expect(victim.cacheStatus).toContain("hit");
  expect(victim.body).not.toContain("forged");
  expect(JSON.parse(victim.body)).toMatchObject({
    "x-forwarded-for": "127.0.0.1",
    "x-real-ip": "127.0.0.1",
    "x-forwarded-proto": "http",
    "x-forwarded-host": "a.test",
    "x-forwarded-port": "80",
  });
});

test("what a trusted proxy hands on from its client poisons no entry either", async () => {
  await using site = await startFilteredSite();
  site.origin.handle("/links", ({ headers }, response) => {
    const [proto, host, port, prefix = ""] = ["proto", "host", "port", "prefix"].map(
      (name) => headers[`x-forwarded-${name}`],
    );
    site.origin.respond(response, `${proto}://${host} ${port}${prefix}`, { maxAge: 60 });
  });
  const links = async (headers) => (await site.get("/links", { Host: "a.test", ...headers })).body;
  expect(await links({ "X-Forwarded-Port": "81" })).toBe("http://a.test 81");
  expect(await links({ "X-Forwarded-Host": "b.test:8080" })).toBe("http://b.test:8080 8080");
  expect(await links({ Forwarded: "for=192.0.2.1;proto=https;host=c.test" })).toBe("https://c.test 443");
  expect(await links({ "X-Forwarded-Prefix": "/elsewhere" })).toBe("http://a.test 80");
  expect(await links({})).toBe("http://a.test 80");
});

test("a purge reaches an entry that was stored under a forwarded port", async () => {
  await using site = await startFilteredSite();
  const ask = () => site.get("/page", { Host: "a.test", "X-Forwarded-Port": "81" });
  await ask();
  expect((await ask()).cacheStatus).toContain("hit");
  await site.purge("/page", { Host: "a.test" });
  expect((await ask()).cacheStatus).not.toContain("hit");
});

test("a host that the site does not list gets 421, and no host gets the first", async () => {
  await using site = await startFilteredSite({ hosts: ["a.test", "*.b.test"] });
  for (const Host of ["A.Test.", "a.test:8080", "x.b.test"]) expect(await site.status("/page", { Host })).toBe(200);
  expect(await site.get("/page", { Host: "b.test" })).toMatchObject({
    status: 421,
    cacheStatus: "spindrift; detail=unknown-host",
  });
  expect(await sendRaw(site.address, "GET http://c.test/page HTTP/1.1", "Host: a.test")).toMatch(/^HTTP\/1.1 421/);
  await sendRaw(site.address, "GET /who HTTP/1.0");
  expect(site.seen().host).toBe("a.test");
});

test.each([
  ["GET /page HTTP/1.1"],
  ["GET /page HTTP/1.1", "Host: a.test", "Host: b.test"],
  ["GET /page HTTP/1.1", "Host: a.test/x"],
  ["GET /page HTTP/1.1", "Host: a.test:99999"],
  ["GET http://user@a.test/page HTTP/1.1", "Host: a.test"],
  ["GET /page%00 HTTP/1.1", "Host: a.test"],
  ["GET /page#x HTTP/1.1", "Host: a.test"],
  ["not HTTP"],
])("%s %s %s gets 400, with Cache-Status", async (...lines) => {
  await using site = await startFilteredSite();
  expect(await sendRaw(site.address, ...lines)).toMatch(/^HTTP\/1.1 400 [^]*\r\nCache-Status: spindrift; detail=/);
  expect(site.origin.requests).toEqual([]);
});
