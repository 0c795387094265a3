import { once } from "node:events";
import { createServer } from "node:https";
import { expect, test } from "vitest";
import { as, basic, basicAuth, metricOf, outcomeOf, startProxy, tunnelThrough, USERS } from "../forward/rig.ts";
import { startSite } from "../harness/site.ts";
import { issueCertificates } from "../origin/authority.ts";
import { freePort } from "../origin/program.ts";
import { NEVER_DIRECT, startNeighbour, URL_A } from "./rig.ts";

/** A proxy whose direct way answers `direct`, and a way to ask for a URL that nothing has stored. */
async function startChild(hierarchy: object, site: object = {}, options: object = {}) {
  const proxy = await startProxy({ ...options, site: { hierarchy, ...site } });
  proxy.origin.answer("/a", "direct");
  let count = 0;
  const via = async (headers?, host = "example.test") => (await proxy.get(`http://${host}/a?${count++}`, headers)).body;
  return Object.assign(proxy, { via });
}

const times = async (count: number, make) => Array.fromAsync({ length: count }, (_, index) => make(index));

test("a miss goes to the parent as a whole URL, and is then a hit", async () => {
  using parent = await startNeighbour("parent");
  await using child = await startChild({ parents: [parent.spec] });
  expect((await child.get(URL_A)).body).toBe("parent");
  expect(outcomeOf(await child.get(URL_A))).toBe("200 hit");
  expect(parent.requests).toMatchObject([{ url: URL_A, headers: { host: "example.test", via: "1.1 spindrift" } }]);
  expect(child.dials).toEqual([]);
});

test("a site in Reverse mode has parents too, and its origins are the direct way", async () => {
  using parent = await startNeighbour("parent");
  await using site = await startSite({
    site: { hierarchy: { parents: [{ ...parent.spec, match: { paths: ["/a"] } }] } },
  });
  site.origin.answer("/b", "origin");
  expect([(await site.get("/a", { host: "example.test" })).body, (await site.get("/b")).body]).toEqual([
    "parent",
    "origin",
  ]);
  expect(parent.requests[0].url).toBe(URL_A);
});

test("match and access choose the parent", async () => {
  using a = await startNeighbour("a");
  using b = await startNeighbour("b");
  const access = [
    { action: "Deny", match: { hosts: ["no.test"] } },
    { action: "Allow", match: { to: ["192.0.2.0/24"] } },
  ];
  await using child = await startChild({
    parents: [
      { ...a.spec, match: { hosts: ["a.test"] } },
      { ...b.spec, access },
    ],
  });
  for (const host of ["a.test", "b.test", "no.test"]) child.hosts.set(host, ["192.0.2.1"]);
  const hosts = ["a.test", "b.test", "no.test", "example.test"];
  expect(await times(4, (index) => child.via({}, hosts[index]))).toEqual(["a", "b", "direct", "direct"]);
});

test.each([
  ["Fallback", "parent", "direct", "parent"],
  ["Prefer", "direct", "direct", "parent"],
  ["Always", "direct", "direct", "The origin refused the connection.\n"],
  ["Never", "parent", "The origin closed the connection without answering.\n", "parent"],
])("direct: %s goes to %s, then %j with the parent down and %j with the origin down", async (action, ...expected) => {
  using parent = await startNeighbour("parent");
  await using child = await startChild({ parents: [parent.spec], direct: [{ action }] });
  const bodies = [await child.via()];
  parent.hangsUp = true;
  bodies.push(await child.via());
  parent.hangsUp = false;
  child.ports.set(8080, await freePort());
  expect([...bodies, await child.via({}, "example.test:8080")]).toEqual(expected);
});

test("what never goes direct is resolved by the parent, though an internal address is still refused", async () => {
  using parent = await startNeighbour("parent");
  const parents = [{ ...parent.spec, match: { toPorts: [80] } }];
  await using child = await startChild({ parents, direct: NEVER_DIRECT });
  expect(await child.via({}, "unknown.test")).toBe("parent");
  expect(outcomeOf(await child.get("http://169.254.169.254/"))).toBe("403 internal-destination");
  expect(outcomeOf(await child.get("http://example.test:8080/"))).toBe("503 no-parent");
  expect([child.lookUps, child.dials, parent.requests.length]).toEqual([[], [], 1]);
});

test("round robin goes by weight, and leaves a backup alone while it can", async () => {
  using a = await startNeighbour("a");
  using b = await startNeighbour("b");
  using spare = await startNeighbour("spare");
  const parents = [{ ...spare.spec, backup: true }, { ...a.spec, weight: 2 }, b.spec];
  await using child = await startChild({ parents, balance: "RoundRobin" });
  expect((await times(6, () => child.via())).join("")).toBe("abaaba");
  a.hangsUp = b.hangsUp = true;
  expect(await child.via()).toBe("spare");
});

test.each(["ClientHash", "UserHash", "Carp"])("%s keeps each key with one parent, and uses both", async (balance) => {
  using a = await startNeighbour("first");
  using b = await startNeighbour("second");
  const users = Array.from({ length: 16 }, (_, key) => `user${key}:{SHA}W6ph5Mm5Pz8GgiULbPgzG37mj9g=`);
  await using child = await startChild(
    { parents: [a.spec, b.spec], balance },
    { trustedProxies: ["127.0.0.1"], access: [{ action: "Authenticate", basicAuth }] },
    { policy: { strategy: "PureProxy" }, secrets: { users: { htpasswd: users.join("\n") } } },
  );
  const round = (other: number) =>
    times(16, async (key) => {
      const of = (wanted: string) => (balance === wanted ? key : other);
      const headers = { "x-forwarded-for": `192.0.2.${of("ClientHash")}`, ...as(`user${of("UserHash")}`, "password") };
      return (await child.get(`${URL_A}?${of("Carp")}`, headers)).body;
    });
  const first = await round(1);
  expect(new Set(first)).toEqual(new Set(["first", "second"]));
  expect(await round(2)).toEqual(first);
});

test("a parent that keeps failing is left out, also through an edit, and is tried again later", async () => {
  using a = await startNeighbour("a");
  using b = await startNeighbour("b");
  const site = { hierarchy: { parents: [a.spec, b.spec] }, failover: { failures: 2, ejectFor: "30s" } };
  await using child = await startChild(site.hierarchy, site);
  a.hangsUp = true;
  expect(await times(3, () => child.via())).toEqual(["b", "b", "b"]);
  await child.respec({ ...site, logLevel: "Debug" });
  a.hangsUp = false;
  expect([await child.via(), a.requests.length]).toEqual(["b", 2]);
  expect(child.role.status().hierarchy.neighbours).toMatchObject([{ state: "ejected" }, { state: "up" }]);
  expect(await metricOf(child, "spindrift_neighbour_up", { neighbour: "a" })).toBe(0);
  child.clock.advance(30);
  expect(await child.via()).toBe("a");
});

test("a parent's 502 is tried elsewhere, and is not held against it", async () => {
  using a = await startNeighbour("a");
  using b = await startNeighbour("b");
  const hierarchy = { parents: [a.spec, b.spec], direct: NEVER_DIRECT };
  await using child = await startChild(hierarchy, { failover: { failures: 1 } });
  a.status = 502;
  expect([await child.via(), await child.via(), a.requests.length]).toEqual(["b", "b", 2]);
  await child.respec({ hierarchy, failover: { retries: 0 } });
  expect(await child.via()).toBe("a");
});

test("an upload goes to the next parent only if the first cannot have seen it", async () => {
  using a = await startNeighbour("a");
  using b = await startNeighbour("b");
  const gone = { name: "gone", url: `http://127.0.0.1:${await freePort()}` };
  await using child = await startChild({ parents: [gone, a.spec, b.spec] });
  const post = () => child.request(URL_A, { method: "POST", body: "order" });
  expect([(await post()).body, a.requests[0].body]).toEqual(["a", "order"]);
  a.hangsUp = true;
  expect([outcomeOf(await post()), b.requests]).toEqual(["502 origin-hung-up", []]);
});

test("a parent gets the site's credentials, and its refusal is not the client's to answer", async () => {
  using parent = await startNeighbour("parent");
  const parents = [{ ...parent.spec, credentialsSecretName: "login" }];
  const secrets = { ...USERS, login: { username: "\uFEFFsite\r\n", password: "p:w\n" } };
  await using child = await startChild({ parents, direct: NEVER_DIRECT }, {}, { secrets });
  await child.via(as("ada"));
  expect(parent.requests[0].headers["proxy-authorization"]).toBe(basic("site", "p:w"));
  parent.status = 407;
  expect(outcomeOf(await child.get(URL_A))).toBe("502 neighbour-credentials");
});

test("forwardCredentials leaves the login to the parent, and no other parent sees it", async () => {
  using asks = await startNeighbour("asks");
  using other = await startNeighbour("other");
  await using child = await startChild({ parents: [other.spec, { ...asks.spec, forwardCredentials: true }] });
  other.status = 503;
  await child.via(as("ada"));
  const seen = [other, asks].map(({ requests }) => requests[0].headers["proxy-authorization"]);
  expect(seen).toEqual([undefined, basic("ada")]);
  asks.status = 407;
  const refused = await child.get(URL_A);
  expect([refused.status, refused.headers["proxy-authenticate"]]).toEqual([407, expect.stringMatching(/^Basic /)]);
});

test("what comes from a proxyOnly parent is not stored", async () => {
  using parent = await startNeighbour("parent");
  await using child = await startChild({ parents: [{ ...parent.spec, proxyOnly: true }] });
  await child.get(URL_A);
  const second = await child.get(URL_A);
  expect([outcomeOf(second), parent.requests.length]).toEqual(["200 proxy-only", 2]);
  expect(Object.keys(second.headers).filter((name) => name.startsWith("spindrift"))).toEqual([]);
});

test("a tunnel goes through the first parent that opens one, and a parent's refusal is passed on", async () => {
  using a = await startNeighbour("a");
  using b = await startNeighbour("b");
  await using child = await startChild({ parents: [a.spec, b.spec] });
  a.status = 503;
  using tunnel = await tunnelThrough(child.address, "example.test:443", { early: "hello" });
  tunnel.socket.end();
  expect([tunnel.outcome, await tunnel.rest()]).toEqual(["200 method", "b: hello"]);
  expect(b.requests).toMatchObject([
    { method: "CONNECT", url: "example.test:443", headers: { host: "example.test:443" } },
  ]);
  a.status = 403;
  using refused = await tunnelThrough(child.address, "example.test:443");
  expect([refused.outcome, child.dials]).toEqual(["403 parent-denied", []]);
});

test("a parent may speak TLS, and has its own cap on connections", async () => {
  const { ca, leaves } = issueCertificates("IP:127.0.0.1");
  await using server = createServer(leaves[0]);
  await once(server.listen(0, "127.0.0.1"), "listening");
  const url = `https://127.0.0.1:${server.address().port}`;
  const parent = {
    name: "p",
    url,
    tls: { caConfigMapRef: { name: "ca", key: "pem" } },
    connections: { max: 1, queue: 0 },
  };
  await using child = await startChild({ parents: [parent] }, {}, { configMaps: { ca: { pem: ca } } });
  const first = child.via();
  const [, response] = await once(server, "request");
  expect(await child.via()).toBe("direct");
  response.end("secure");
  expect(await first).toBe("secure");
});

test("a parent that waits too long for a destination is passed over, but is not taken for dead", async () => {
  await using slow = await startSite({ name: "slow" });
  slow.origin.hold("/a");
  const parents = [{ name: "slow", url: `http://${slow.address}`, timeouts: { firstByte: "1ms" } }];
  await using child = await startChild({ parents }, { failover: { failures: 1 } });
  expect(await child.via()).toBe("direct");
  expect(child.role.status().hierarchy.neighbours).toMatchObject([
    { state: "up", lastFailure: { reason: "origin-timeout" } },
  ]);
});

test("a site that is its own parent finds the loop", async () => {
  await using child = await startChild({});
  await child.respec({
    hierarchy: { parents: [{ name: "self", url: `http://${child.address}` }], direct: NEVER_DIRECT },
  });
  expect((await child.get(URL_A)).status).toBe(508);
});

test("a purge is not undone by the parent's older copy", async () => {
  using parent = await startNeighbour("parent");
  await using child = await startChild({ parents: [parent.spec] });
  parent.held.add(URL_A);
  expect((await child.get(URL_A)).body).toBe("parent's copy");
  await child.purge(URL_A);
  expect((await child.get(URL_A)).body).toBe("parent");
});
