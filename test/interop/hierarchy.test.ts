import { describe, expect, test } from "vitest";
import {
  ALLOW_LOOPBACK,
  basicAuth,
  metricOf,
  outcomeOf,
  startTcpServer,
  tunnelThrough,
  USERS,
} from "../forward/rig.ts";
import { startSite } from "../harness/site.ts";
import { NEVER_DIRECT, startNeighbour } from "../hierarchy/rig.ts";
import { freeUdpPort, SQUID_HOST, startSquid } from "./squid.ts";
import { until } from "../harness/until.ts";

const OPEN = "http_access allow localhost";
const PLAIN = "no-digest no-netdb-exchange";
const portOf = (address: string) => Number(address.split(":").at(-1));
/** Squid goes by the real time. */
const clock = { nowMs: Date.now, steadyMs: () => performance.now() };

async function startProxy(site: object, secrets: object = USERS) {
  const forward = { connectPorts: ["1024-65535"] };
  const proxy = await startSite({
    site: { mode: "Forward", access: [ALLOW_LOOPBACK], forward, ...site },
    secrets,
    clock,
  });
  proxy.origin.answer("/a", "A", { maxAge: 600 });
  return Object.assign(proxy, { urlA: `${proxy.origin.url}/a` });
}

async function echoed(proxy: string) {
  using echo = await startTcpServer((socket) => socket.once("data", (piece) => socket.end(piece)));
  using tunnel = await tunnelThrough(proxy, `127.0.0.1:${echo.port}`);
  tunnel.socket.write("hello");
  return await tunnel.rest();
}

test("Squid as the parent, with a password: it fetches, tunnels, and renews what was purged here", async () => {
  const asks = "auth_param basic program /usr/lib/squid/basic_ncsa_auth FOLDER/users";
  const users = "site:$apr1$saltsalt$yAAkm4libquA.ZWLHbSBq/\n";
  await using squid = await startSquid([asks, "acl known proxy_auth site", "http_access allow known"], { users });
  const parents = [{ name: "squid", url: squid.url, credentialsSecretName: "login" }];
  await using child = await startProxy(
    { hierarchy: { parents, direct: NEVER_DIRECT } },
    { login: { username: "site", password: "no" } },
  );
  expect(outcomeOf(await child.get(child.urlA))).toBe("502 neighbour-credentials");

  await child.edit({ secrets: { login: { username: "site", password: "password" } } });
  expect((await child.get(child.urlA)).body).toBe("A");
  expect(outcomeOf(await child.get(child.urlA))).toBe("200 hit");
  expect(child.origin.requests.map(({ headers }) => headers.via)).toEqual([
    expect.stringMatching(/spindrift, .*squid/),
  ]);
  expect(await echoed(child.address)).toBe("hello");
  expect(await squid.logged("TCP_TUNNEL/200")).toEqual([expect.stringContaining(" site ")]);

  child.origin.answer("/a", "new", { maxAge: 600 });
  await child.purge(child.urlA);
  expect((await child.get(child.urlA)).body).toBe("new");
});

test("Squid as the child, with a password: it fetches and tunnels through Spindrift", async () => {
  await using parent = await startProxy({ access: [{ ...ALLOW_LOOPBACK, action: "Authenticate", basicAuth }] });
  const peer = `cache_peer 127.0.0.1 parent ${portOf(parent.address)} 0 no-query proxy-only login=ada:ada-pw ${PLAIN}`;
  await using squid = await startSquid([OPEN, peer, "never_direct allow all"]);
  expect(outcomeOf(await squid.get(parent.urlA))).toBe("200 cold");
  expect(outcomeOf(await squid.get(parent.urlA))).toBe("200 hit");
  expect(parent.origin.count("/a")).toBe(1);
  expect(await echoed(squid.address)).toBe("hello");
  await until(() => parent.accessLines.some((line) => /"CONNECT".*"user":"ada"/.test(line)));
});

describe.each(["Icp", "Htcp"])("Squid as a sibling, by %s", (protocol) => {
  const name = protocol.toLowerCase();

  test("Spindrift takes what Squid holds, and only that", async () => {
    const port = await freeUdpPort();
    await using squid = await startSquid([OPEN, `${name}_port ${port}`, `${name}_access allow localhost`]);
    const siblings = [{ name: "squid", url: squid.url, query: { protocol, port } }];
    await using proxy = await startProxy({ hierarchy: { siblings, queryTimeout: "50s" } });
    await squid.get(proxy.urlA);
    const copy = await proxy.get(proxy.urlA);
    expect([copy.body, copy.headers["x-cache"], proxy.origin.count("/a")]).toEqual([
      "A",
      expect.stringMatching(/^HIT/),
      1,
    ]);

    proxy.origin.answer("/b", "B");
    expect((await proxy.get(`${proxy.origin.url}/b`)).headers["x-cache"]).toBeUndefined();
    const queries = (result) => metricOf(proxy, "spindrift_neighbour_queries_total", { result });
    expect([await queries("hit"), await queries("miss")]).toEqual([1, 1]);
  });

  test("Squid takes what Spindrift holds, and only that", async () => {
    await using proxy = await startProxy({ hierarchy: { answer: { from: [SQUID_HOST], [name]: {} } } });
    const ports = `${portOf(proxy.address)} ${portOf(proxy.role.status().hierarchy[name])}`;
    await using squid = await startSquid([
      OPEN,
      `${name}_port ${await freeUdpPort()}`,
      `cache_peer 127.0.0.1 sibling ${ports} ${protocol === "Htcp" ? "htcp" : ""} ${PLAIN}`,
      "icp_query_timeout 50000",
      // Otherwise Squid asks nobody about an origin that is this near.
      "minimum_direct_rtt 0",
      "minimum_direct_hops 0",
    ]);
    await proxy.get(proxy.urlA);
    expect([(await squid.get(proxy.urlA)).body, proxy.origin.count("/a")]).toEqual(["A", 1]);
    expect(await squid.logged("/a ")).toEqual([expect.stringContaining(" SIBLING_HIT/")]);
    await squid.get(`${proxy.origin.url}/b`);
    expect(await squid.logged("/b ")).toEqual([expect.stringContaining(" HIER_DIRECT/")]);
    expect(await metricOf(proxy, "spindrift_queries_received_total", { result: "miss" })).toBe(1);
  });
});

test("ClientHash gives each client the parent that Squid's sourcehash gives it", async () => {
  using stack = new DisposableStack();
  const parents = [];
  for (const [name, weight] of Object.entries({ alpha: 1, beta: 3, gamma: 2 })) {
    parents.push({ ...stack.use(await startNeighbour(name)).spec, weight });
  }
  const peers = parents.map(
    ({ name, url, weight }) =>
      `cache_peer 127.0.0.1 parent ${portOf(url)} 0 name=${name} weight=${weight} sourcehash no-query ${PLAIN}`,
  );
  await using squid = await startSquid(["http_access allow all", "never_direct allow all", ...peers]);
  await using proxy = await startProxy({ hierarchy: { parents, balance: "ClientHash" } });
  const chosenBy = (child) =>
    Array.fromAsync({ length: 60 }, async (_, index) => {
      return (await child.request(`${proxy.urlA}?${index}`, { localAddress: `127.0.0.${index + 1}` })).body;
    });
  const ours = await chosenBy(proxy);
  expect(new Set(ours).size).toBe(3);
  expect(ours).toEqual(await chosenBy(squid));
});
