import { expect, test } from "vitest";
import { ALLOW, startProxy, tunnelThrough } from "../forward/rig.ts";
import { startPool } from "../harness/pool.ts";
import { NEVER_DIRECT, startNeighbour, URL_A } from "./rig.ts";
import { until } from "../harness/until.ts";

const accessLog = { format: "Squid" };

async function waysOf({ accessLines }, count: number) {
  await until(() => accessLines.length >= count);
  return accessLines.map((line) => line.split(/ +/)[8]);
}

test("Squid's format names the neighbour that answered, and why it was asked", async () => {
  using parent = await startNeighbour("up");
  using sibling = await startNeighbour("side");
  const direct = [{ action: "Always", match: { paths: ["/direct"] } }];
  const hierarchy = { parents: [parent.queried], siblings: [sibling.spec], direct, queryTimeout: "50s" };
  await using proxy = await startProxy({ site: { accessLog, hierarchy } });
  sibling.held.add(`${URL_A}?side`);
  parent.held.add(`${URL_A}?up`);
  for (const url of [URL_A, URL_A, `${URL_A}?side`, `${URL_A}?up`, "http://example.test/direct"]) await proxy.get(url);
  await proxy.request(URL_A, { method: "POST", body: "x" });
  using tunnel = await tunnelThrough(proxy.address, "example.test:443");
  tunnel.socket.end();
  await tunnel.rest();
  expect(await waysOf(proxy, 7)).toEqual([
    "FIRSTUP_PARENT/up",
    "HIER_NONE/-",
    "SIBLING_HIT/side",
    "PARENT_HIT/up",
    "HIER_DIRECT/-",
    "FIRSTUP_PARENT/up",
    "FIRSTUP_PARENT/up",
  ]);
});

test("a replica logs the parent through which the owner filled for it", async () => {
  using parent = await startNeighbour("up");
  const hierarchy = { parents: [parent.spec], balance: "Carp", direct: NEVER_DIRECT };
  await using pool = await startPool({ replicas: 2, site: { mode: "Forward", access: [ALLOW], accessLog, hierarchy } });
  const [asked] = pool.replicas;
  let count = 0;
  // An address needs no resolver, and only the parent is dialled.
  while ((await asked.metric("spindrift_pool_borrows_total", { result: "fill" })) === 0) {
    await asked.get(`http://203.0.113.10/${count++}`);
  }
  expect(new Set(await waysOf(asked, count))).toEqual(new Set(["CARP/up"]));
});
