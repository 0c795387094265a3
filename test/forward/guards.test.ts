import { fastify } from "fastify";
import { expect, test } from "vitest";
import { ALLOW, outcomeOf, PUBLIC, startProxy, tunnelThrough } from "./rig.ts";

const URL_A = "http://example.test/a";
const REFUSED = "403 internal-destination";
const PASSED = "404 no-lifetime";

test("with no rule, everything is denied, and no name leaves in a look-up", async () => {
  await using proxy = await startProxy({ site: { access: undefined } });
  expect(outcomeOf(await proxy.get(URL_A))).toBe("403 denied");
  using tunnel = await tunnelThrough(proxy.address, "example.test:443");
  expect(tunnel.outcome).toBe("403 denied");
  await proxy.respec({ access: [{ action: "Allow", match: { hosts: ["other.test"], to: ["10.0.0.0/8"] } }] });
  expect(outcomeOf(await proxy.get(URL_A))).toBe("403 denied");
  expect([proxy.lookUps, proxy.dials]).toEqual([[], []]);
});

test("internal addresses are refused, behind a name or as they are, for requests and tunnels", async () => {
  await using proxy = await startProxy();
  const internal = [
    "127.0.0.1 127.9.9.9 0.0.0.0 10.1.2.3 172.16.0.1 172.31.255.255 192.168.1.1 169.254.169.254 100.64.0.1",
    "168.63.129.16 192.0.0.192 198.18.0.1 224.0.0.1 255.255.255.255",
    ":: ::1 fe80::1 fd00:ec2::254 fec0::1 ff02::1 ::ffff:10.0.0.1 ::10.0.0.1 64:ff9b::a9fe:a9fe 2002:7f00:1::",
  ].flatMap((line) => line.split(" "));
  for (const [index, address] of internal.entries()) {
    proxy.hosts.set(`host${index}.test`, [address]);
    for (const host of [`host${index}.test`, address.includes(":") ? `[${address}]` : address]) {
      using tunnel = await tunnelThrough(proxy.address, `${host}:443`);
      expect([host, outcomeOf(await proxy.get(`http://${host}/`)), tunnel.outcome]).toEqual([host, REFUSED, REFUSED]);
    }
  }
  for (const host of ["2130706433", "0x7f.1", "0177.0.0.1", "127.1", "0", "localhost", "a.localhost", "LOCALHOST."]) {
    expect([host, outcomeOf(await proxy.get(`http://${host}/`))]).toEqual([host, REFUSED]);
  }
  expect(proxy.dials).toEqual([]);
});

test("the addresses next to the internal ones are public", async () => {
  await using proxy = await startProxy();
  const addresses = ["11.0.0.0", "172.15.255.255", "172.32.0.0", "100.128.0.0", "2001:db8::1", "64:ff9b::cb00:710a"];
  for (const [index, address] of addresses.entries()) {
    proxy.hosts.set(`host${index}.test`, [address]);
    await proxy.get(`http://host${index}.test/`);
  }
  expect(proxy.dials).toEqual(addresses.map((address) => `${address} 80`));
});

test.each([
  ["its network in `to`", { access: [{ action: "Allow", match: { to: ["10.1.0.0/16"] } }] }, PASSED],
  ["treatAsPublic", { forward: { treatAsPublic: ["10.1.0.0/16"] } }, PASSED],
  ["another network", { access: [{ action: "Allow", match: { to: ["10.2.0.0/16"] } }, ALLOW] }, REFUSED],
  ["only its host's name", { access: [{ action: "Allow", match: { hosts: ["example.test"] } }] }, REFUSED],
  ["a later rule", { access: [ALLOW, { action: "Allow", match: { to: ["10.1.0.0/16"] } }] }, REFUSED],
])("a private address, named by %s", async (_by, site, expected) => {
  await using proxy = await startProxy({ site });
  proxy.hosts.set("example.test", ["10.1.2.3"]);
  expect(outcomeOf(await proxy.get(URL_A))).toBe(expected);
});

test("no rule opens the replica's own admin listener, and explain names the rule that refuses", async () => {
  await using proxy = await startProxy({
    site: { access: [{ action: "Allow", match: { to: ["127.0.0.0/8"] } }, ALLOW] },
  });
  await using admin = fastify();
  proxy.role.routes(admin);
  const url = await admin.listen({ host: "127.0.0.1", port: 0 });
  expect([outcomeOf(await proxy.get(`${url}/purge`)), proxy.dials]).toEqual(["403 destination-port", []]);
  proxy.hosts.set("example.test", ["10.0.0.1"]);
  const explained = await admin.inject({ url: "/explain", query: { url: URL_A } });
  expect(explained.json()).toMatchObject({
    reason: "internal-destination",
    why: expect.stringContaining("spec.access[1]"),
  });
});

test("an address among hosts names itself", async () => {
  await using proxy = await startProxy({ site: { access: [{ action: "Allow", match: { hosts: ["10.1.2.3"] } }] } });
  expect(outcomeOf(await proxy.get("http://10.1.2.3/"))).toBe(PASSED);
});

test("of a host's addresses, only those that the rules allow are dialled", async () => {
  await using proxy = await startProxy({
    site: { access: [{ action: "Deny", match: { to: ["192.0.2.0/24"] } }, ALLOW] },
  });
  proxy.hosts.set("example.test", ["127.0.0.1", "192.0.2.1", PUBLIC, "10.0.0.1"]);
  await proxy.get(URL_A);
  expect(proxy.dials).toEqual([`${PUBLIC} 80`]);
});

test("a name that turns private is never dialled there", async () => {
  await using proxy = await startProxy();
  await proxy.get(URL_A);
  proxy.hosts.set("example.test", ["169.254.169.254"]);
  // This request goes to the address that the rules allowed, while the name is looked up again behind it.
  proxy.clock.advance(10);
  await proxy.get("http://example.test:8080/");
  expect(outcomeOf(await proxy.get(URL_A))).toBe(REFUSED);
  expect(proxy.dials).toEqual([`${PUBLIC} 80`, `${PUBLIC} 8080`]);
});

test("what one client may fetch from a private address is no hit, and no connection, for another", async () => {
  const inside = { "x-team": "platform" };
  const access = [{ action: "Allow", match: { headers: { "x-team": ["platform"] }, to: ["10.0.0.0/8"] } }, ALLOW];
  await using proxy = await startProxy({ site: { access } });
  proxy.hosts.set("example.test", ["10.0.0.1"]);
  proxy.origin.answer("/a", "internal", { maxAge: 600 });
  await proxy.get(URL_A, inside);
  expect(outcomeOf(await proxy.get(URL_A, inside))).toBe("200 hit");
  expect(outcomeOf(await proxy.get(URL_A))).toBe(REFUSED);

  proxy.hosts.set("example.test", [PUBLIC]);
  proxy.origin.answer("/a", "public");
  proxy.clock.advance(61);
  expect((await proxy.get(URL_A)).body).toBe("public");
  expect(proxy.dials).toEqual(["10.0.0.1 80", `${PUBLIC} 80`]);
});

test("no spelling of a path borrows another rule's private network", async () => {
  const access = [{ action: "Allow", match: { paths: ["/open/*"], to: ["10.0.0.0/8"] } }, ALLOW];
  await using proxy = await startProxy({ site: { access } });
  expect(outcomeOf(await proxy.get("http://10.0.0.1/open/a"))).toBe(PASSED);
  expect(outcomeOf(await proxy.get("http://10.0.0.1/open/..;/admin"))).toBe(REFUSED);
});

test("a name is looked up once for many requests, and a resolver's outage fails none of a known host's", async () => {
  await using proxy = await startProxy();
  await Promise.all(["a", "b", "c"].map((path) => proxy.get(`http://example.test/${path}`)));
  expect(proxy.lookUps).toEqual(["example.test"]);
  const failure = Promise.reject(Object.assign(new Error("try again"), { code: "EAI_AGAIN" }));
  failure.catch(() => {});
  proxy.hosts.set("example.test", failure);
  proxy.clock.advance(120);
  expect(outcomeOf(await proxy.get("http://example.test/d"))).toBe(PASSED);
});

test("a resolver that never answers costs a request the connect timeout", async () => {
  await using proxy = await startProxy({ site: { forward: { timeouts: { connect: "5ms" } } } });
  proxy.hosts.set("example.test", new Promise(() => {}));
  expect(outcomeOf(await proxy.get(URL_A))).toBe("502 origin-unresolved");
});

test("rules go by the URL's port, and by what they except", async () => {
  const access = [{ action: "Deny", except: [{ toPorts: [80, "8000-8099"] }, { hosts: ["other.test"] }] }, ALLOW];
  await using proxy = await startProxy({ site: { access, forward: { httpPorts: ["1-9000"] } } });
  proxy.hosts.set("other.test", [PUBLIC]);
  const outcomes = [];
  for (const to of ["example.test", "example.test:8099", "example.test:8100", "other.test:25", "other.test:9001"]) {
    outcomes.push(outcomeOf(await proxy.get(`http://${to}/`)));
  }
  expect(outcomes).toEqual([PASSED, PASSED, "403 denied", PASSED, "403 destination-port"]);
});
