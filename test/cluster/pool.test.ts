import { beforeAll, expect, test } from "vitest";
import { eventually } from "./harness/kubectl.ts";
import { HOST, runsOf, site, useStage } from "./harness/stage.ts";

const { namespace, agent, path, viaService, viaPod, settled, expectTruePurge } = useStage("pool");
const ENTRIES = 300;
const warmed = Array.from({ length: ENTRIES }, (_, index) => viaService("shop", `warm/${index}`));

beforeAll(async () => {
  const purge = { from: ["0.0.0.0/0"] };
  await namespace.apply(site("shop", { replicas: 3, purge, accessLog: { format: "None" } }));
  await namespace.ready("cachesite/shop");
  await settled(await namespace.pods("shop"));
  await eventually(() => agent.send(viaService("shop", "reachable")));
});

async function expectStaysWarm(change) {
  await agent.warm(warmed);
  const before = await agent.fills(path("warm/"));
  await agent.startLoad(warmed);
  await change();
  await namespace.drained();
  const { sent, failures } = await agent.stopLoad();
  await agent.warm(warmed);
  const refilled = (await agent.fills(path("warm/"))) - before;
  console.log(`${sent} requests under way; ${refilled} of ${ENTRIES} entries were fetched again`);
  expect(failures).toEqual([]);
  expect(sent).toBeGreaterThan(50);
  expect(refilled).toBeLessThanOrEqual(ENTRIES * 0.05);
}

test("the origin sees one fill, whichever pods are asked at once", async () => {
  const pods = await namespace.pods("shop");
  const pages = Array.from({ length: 10 }, (_, index) => `once/${index}`);
  await Promise.all(pages.flatMap((page) => pods.map((pod) => agent.send(viaPod(pod, page), HOST))));
  expect(pods).toHaveLength(3);
  expect(await agent.fills(path("once/"))).toBe(pages.length);
});

test("a purge that one pod answers holds on all", async () => {
  await expectTruePurge(await namespace.pods("shop"), "price");
  expect(await agent.fills(path("price"))).toBe(2);
});

test("deleting the generated Secret gives the pool a new key, with no restart", async () => {
  const pods = await namespace.pods("shop");
  const { serial } = await namespace.reaches("cachesite/shop", "Serving");
  await namespace.kubectl("delete", "secret/shop-cache");
  await eventually(async () => {
    expect((await namespace.get("cachesite/shop")).status.serial).not.toBe(serial);
  });
  await namespace.ready("cachesite/shop");
  await expectTruePurge(pods, "new-key");
  expect(runsOf(await namespace.pods("shop"))).toEqual(runsOf(pods));
});

test("a rollout under load fails no request and stays warm", async () => {
  const before = runsOf(await namespace.pods("shop"));
  await expectStaysWarm(async () => {
    await namespace.kubectl("rollout", "restart", "deployment/shop-cache");
    await namespace.kubectl("rollout", "status", "deployment/shop-cache", "--timeout=4m");
  });
  expect(runsOf(await namespace.pods("shop")).filter((run) => before.includes(run))).toEqual([]);
});

test("scaling from 3 to 2 to 5 under load fails no request and stays warm", async () => {
  await expectStaysWarm(async () => {
    for (const replicas of [2, 5]) {
      await namespace.kubectl("scale", "cachesite/shop", `--replicas=${replicas}`);
      await namespace.ready("cachesite/shop");
    }
  });
  expect(await namespace.pods("shop")).toHaveLength(5);
});
