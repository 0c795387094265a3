import { describe, expect, test } from "vitest";
import { metricOf, outcomeOf, startProxy } from "../forward/rig.ts";
import { startNeighbour, URL_A } from "./rig.ts";
import { until } from "../harness/until.ts";

/** No test depends on a reply coming in time, unless it gives a timeout of its own. */
async function startAmong(hierarchy: object, site: object = {}) {
  const proxy = await startProxy({ site: { hierarchy: { queryTimeout: "50s", ...hierarchy }, ...site } });
  proxy.origin.answer("/a", "direct", { maxAge: 60 });
  return proxy;
}

describe.each(["Icp", "Htcp"] as const)("by %s", (protocol) => {
  test("the sibling that has a copy is asked for it, with no wait for one that is silent", async () => {
    using lacks = await startNeighbour("lacks", protocol);
    using silent = await startNeighbour("silent", protocol);
    using has = await startNeighbour("has", protocol);
    await using proxy = await startAmong({ siblings: [lacks.queried, silent.queried, has.queried] });
    silent.isSilent = true;
    has.held.add(URL_A);
    expect((await proxy.get(URL_A)).body).toBe("has's copy");
    expect(has.requests).toMatchObject([{ url: URL_A, headers: { "cache-control": "only-if-cached" } }]);
    expect([lacks.requests, silent.requests, proxy.dials]).toEqual([[], [], []]);
    expect(outcomeOf(await proxy.get(URL_A))).toBe("200 hit");
  });

  test("a miss at every sibling goes on, and so does a hit that proves false", async () => {
    using sibling = await startNeighbour("sibling", protocol);
    await using proxy = await startAmong({ siblings: [sibling.queried] });
    expect([(await proxy.get(URL_A)).body, sibling.requests.length]).toEqual(["direct", 0]);
    sibling.claimsAll = true;
    expect([(await proxy.get(`${URL_A}?2`)).body, sibling.requests.length]).toEqual(["direct", 1]);
    expect(await metricOf(proxy, "spindrift_neighbour_requests_total", { result: "not-held" })).toBe(1);
  });
});

test("a parent that has a copy goes before the one whose turn it is", async () => {
  using first = await startNeighbour("first");
  using second = await startNeighbour("second");
  await using proxy = await startAmong({ parents: [first.queried, second.queried] });
  second.held.add(URL_A);
  expect([(await proxy.get(URL_A)).body, (await proxy.get(`${URL_A}?2`)).body]).toEqual(["second's copy", "first"]);
});

test("a sibling with no query is simply tried, and its refusal or failure never reaches the client", async () => {
  using sibling = await startNeighbour("sibling");
  await using proxy = await startAmong({ siblings: [sibling.spec] });
  sibling.held.add(URL_A);
  expect((await proxy.get(URL_A)).body).toBe("sibling's copy");
  expect((await proxy.get(`${URL_A}?2`)).body).toBe("direct");
  sibling.hangsUp = true;
  expect((await proxy.get(`${URL_A}?3`)).body).toBe("direct");
});

test("nobody waits for a neighbour that has stopped answering queries, until it answers one", async () => {
  using sibling = await startNeighbour("sibling");
  const site = { failover: { failures: 2 } };
  await using proxy = await startAmong({ siblings: [sibling.queried], queryTimeout: "5ms" }, site);
  const answersQueries = () => proxy.role.status().hierarchy.neighbours[0].answersQueries;
  sibling.isSilent = true;
  for (const query of [1, 2]) expect((await proxy.get(`${URL_A}?${query}`)).body).toBe("direct");
  expect(answersQueries()).toBe(false);

  await proxy.respec({ ...site, hierarchy: { siblings: [sibling.queried], queryTimeout: "1m" } });
  expect((await proxy.get(`${URL_A}?3`)).body).toBe("direct");
  await until(() => sibling.queries.length === 3);
  expect(await metricOf(proxy, "spindrift_neighbour_queries_total")).toBe(2);
  sibling.isSilent = false;
  await proxy.get(`${URL_A}?4`);
  await until(answersQueries);
});

test.each([
  ["a POST", { method: "POST" }, {}],
  ["a request with a login", { headers: { authorization: "Bearer t" } }, {}],
  ["a reload", { headers: { "cache-control": "no-cache" } }, {}],
  ["what always goes direct", {}, { direct: [{ action: "Always" }] }],
])("no sibling hears of %s", async (_what, options, hierarchy) => {
  using sibling = await startNeighbour("sibling");
  await using proxy = await startAmong({ siblings: [sibling.queried], ...hierarchy });
  sibling.held.add(URL_A);
  expect((await proxy.request(URL_A, options)).body).toBe("direct");
  expect([sibling.queries, sibling.requests]).toEqual([[], []]);
});

test("an HTCP query names the variant, and carries no cookie", async () => {
  using sibling = await startNeighbour("sibling", "Htcp");
  await using proxy = await startAmong({ siblings: [sibling.queried] });
  await proxy.get(URL_A, { "accept-language": "de", cookie: "a=b" });
  expect(sibling.queries[0].headers.text).toBe("accept-language: de\r\n");
});

test("a sibling's copy is refused if it is older than a purge, and taken if it is newer", async () => {
  using sibling = await startNeighbour("sibling");
  await using proxy = await startAmong({ siblings: [sibling.queried] });
  sibling.held.add(URL_A);
  await proxy.purge(URL_A);
  expect((await proxy.get(URL_A)).body).toBe("direct");
  proxy.clock.advance(61);
  expect((await proxy.get(URL_A)).body).toBe("sibling's copy");
});
