import { createSocket } from "node:dgram";
import { describe, expect, test } from "vitest";
import { QUERY_PROTOCOLS } from "../../sidecar/hierarchy/protocols.ts";
import { Fields } from "../../sidecar/http/fields.ts";
import { writeHtcp, writeTexts } from "../../sidecar/listen/htcp.ts";
import { ALLOW, ALLOW_LOOPBACK, as, basicAuth, metricOf, outcomeOf, startProxy } from "../forward/rig.ts";
import { startPool } from "../harness/pool.ts";
import { startSite } from "../harness/site.ts";
import { exchange, holds, NEVER_DIRECT, URL_A } from "./rig.ts";
import { until } from "../harness/until.ts";

const hierarchy = { answer: { from: ["127.0.0.0/30"], icp: {}, htcp: {} } };
const STORED_ONLY = { "cache-control": "only-if-cached" };

describe.each(["Icp", "Htcp"] as const)("%s", (protocol) => {
  test("says hit while a copy is fresh and unpurged, and fetches nothing", async () => {
    await using proxy = await startProxy({ site: { hierarchy } });
    proxy.origin.answer("/a", "A", { maxAge: 60 });
    expect(await holds(proxy, protocol, URL_A)).toBe(false);
    await proxy.get(URL_A);
    expect(await holds(proxy, protocol, URL_A)).toBe(true);
    proxy.clock.advance(60);
    expect(await holds(proxy, protocol, URL_A)).toBe(false);
    await proxy.get(URL_A);
    await proxy.purge(URL_A);
    for (const url of [URL_A, "", "ftp://example.test/a", "http://"])
      expect(await holds(proxy, protocol, url)).toBe(false);
    expect(proxy.origin.requests).toHaveLength(2);
  });

  test("gives a stranger and a broken datagram no reply", async () => {
    await using proxy = await startProxy({ site: { hierarchy } });
    const to = proxy.role.status().hierarchy[protocol.toLowerCase()];
    const query = QUERY_PROTOCOLS[protocol].writeQuery(9, { url: URL_A, headers: undefined });
    const replies = [];
    await using stranger = createSocket("udp4", (reply) => replies.push(reply)).bind(0, "127.0.0.9");
    stranger.send(query, Number(to.split(":")[1]), "127.0.0.1");
    await until(() => metricOf(proxy, "spindrift_queries_received_total", { result: "refused" }));
    const reply = await exchange(to, [query.subarray(0, 21), query]);
    expect([QUERY_PROTOCOLS[protocol].readReply(reply), replies]).toEqual([{ id: 9, isHit: false }, []]);
  });

  test("any replica answers for the whole pool, and serves what it said that it had", async () => {
    await using pool = await startPool({ site: { mode: "Forward", access: [ALLOW_LOOPBACK], hierarchy } });
    for (const path of ["/a", "/b", "/c"]) {
      const url = pool.origin.url + path;
      pool.origin.answer(path, path, { maxAge: 60 });
      for (const replica of pool.replicas) expect((await replica.get(url, STORED_ONLY)).status).toBe(504);
      await pool.replicas[0].get(url);
      for (const replica of pool.replicas) {
        expect([await holds(replica, protocol, url), (await replica.get(url, STORED_ONLY)).body]).toEqual([true, path]);
      }
    }
    expect(pool.origin.requests).toHaveLength(3);
  });
});

test("ICP speaks of any variant, and HTCP of the one that it names", async () => {
  await using proxy = await startProxy({ site: { hierarchy } });
  proxy.origin.answer("/a", "A", { maxAge: 60, headers: { vary: "Accept-Language" } });
  await proxy.get(URL_A, { "accept-language": "de" });
  const inLanguage = (language) => holds(proxy, "Htcp", URL_A, { headers: Fields.of({ "Accept-Language": language }) });
  expect([await holds(proxy, "Icp", URL_A), await inLanguage("de"), await inLanguage("fr")]).toEqual([
    true,
    true,
    false,
  ]);
});

test("a sender that the access rules deny hears of no copy, and one that could log in does", async () => {
  const access = [
    { action: "Deny", match: { from: ["127.0.0.2"] } },
    { action: "Authenticate", basicAuth },
  ];
  await using proxy = await startProxy({ site: { hierarchy, access } });
  proxy.origin.answer("/a", "A", { maxAge: 60 });
  await proxy.get(URL_A, as("ada"));
  expect([await holds(proxy, "Icp", URL_A), await holds(proxy, "Icp", URL_A, { from: "127.0.0.2" })]).toEqual([
    true,
    false,
  ]);
});

test("two sites in Reverse mode are siblings, though they ignore their clients' directives", async () => {
  await using one = await startSite({ site: { hierarchy } });
  const port = Number(one.role.status().hierarchy.icp.split(":")[1]);
  const siblings = [{ name: "one", url: `http://${one.address}`, query: { protocol: "Icp", port } }];
  await using other = await startSite({ site: { hierarchy: { siblings, queryTimeout: "50s" } }, name: "other" });
  one.origin.answer("/a", "A", { maxAge: 60 });
  const host = { host: "example.test" };
  expect(outcomeOf(await one.get("/a", { ...host, ...STORED_ONLY }))).toBe("504 only-if-cached");
  await one.get("/a", host);
  expect([(await other.get("/a", host)).body, other.origin.requests, one.origin.count("/a")]).toEqual(["A", [], 1]);
});

test("purges share the HTCP port with queries, and are taken only with purge.htcp", async () => {
  await using proxy = await startProxy({ site: { hierarchy } });
  proxy.origin.answer("/a", "A", { maxAge: 60 });
  await proxy.get(URL_A);
  const to = proxy.role.status().hierarchy.htcp;
  const data = Buffer.concat([Buffer.alloc(2), writeTexts(["GET", URL_A, "HTTP/1.1", ""])]);
  const clear = writeHtcp({
    minor: 1,
    isSwapped: false,
    opcode: 4,
    response: 0,
    isReply: false,
    flag: true,
    id: 1,
    data,
  });
  const reply = await exchange(to, [clear, QUERY_PROTOCOLS.Htcp.writeQuery(2, { url: URL_A, headers: undefined })]);
  expect(QUERY_PROTOCOLS.Htcp.readReply(reply)).toEqual({ id: 2, isHit: true });
  await proxy.respec({ hierarchy, purge: { from: ["127.0.0.1"], htcp: {} } });
  await exchange(to, [clear]);
  expect(await holds(proxy, "Htcp", URL_A)).toBe(false);
});

test("the ports follow edits", async () => {
  await using proxy = await startProxy({ site: { hierarchy, access: [ALLOW] } });
  const { icp } = proxy.role.status().hierarchy;
  await proxy.respec({ hierarchy: { answer: { from: ["127.0.0.1"], icp: {} } } });
  expect(proxy.role.status().hierarchy).toMatchObject({ icp, htcp: undefined });
  await proxy.respec({});
  await using freed = createSocket("udp4");
  await new Promise((resolve, reject) =>
    freed.on("error", reject).bind(Number(icp.split(":")[1]), "127.0.0.1", resolve),
  );
});

test.each([
  ["is denied by its name", { access: [{ action: "Allow", match: { hosts: ["other.test"] } }] }, undefined, []],
  ["never goes direct", {}, NEVER_DIRECT, []],
  ["never goes direct, behind a login", { access: [{ action: "Authenticate", basicAuth }] }, NEVER_DIRECT, []],
  ["may go direct", {}, undefined, ["example.test"]],
])("a query for a URL that %s looks up only what a request would", async (_, site, direct, lookUps) => {
  await using proxy = await startProxy({ site: { ...site, hierarchy: { ...hierarchy, direct } } });
  expect([await holds(proxy, "Icp", URL_A), proxy.lookUps]).toEqual([false, lookUps]);
});
