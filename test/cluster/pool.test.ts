import { beforeAll, expect, test } from "vitest";
import { clusterDir, eventually, signal, stopApiServer } from "./harness/kubectl.ts";
import { HOST, runsOf, site, useStage } from "./harness/stage.ts";

const { namespace, agent, path, viaService, viaPod } = useStage("pool");
const ENTRIES = 300;
const warmed = Array.from({ length: ENTRIES }, (_, index) => viaService("shop", `warm/${index}`));

beforeAll(async () => {
  const purge = { from: ["0.0.0.0/0"] };
  await namespace.apply(site("shop", { replicas: 3, purge, accessLog: { format: "None" } }));
  await namespace.ready("cachesite/shop");
  await eventually(() => agent.send(viaService("shop", "reachable")));
});

function purgesReachAll(pod) {
  return eventually(async () => {
    expect((await agent.send(viaPod(pod, "nothing"), { method: "PURGE" })).status).toBe(200);
  });
}

/** Has every pod serve the page, changes it at the origin, purges through one pod, and asks every pod again. */
async function expectTruePurge(pods, page) {
  for (const pod of [...pods, ...pods, ...pods]) await agent.send(viaPod(pod, page), HOST);
  await agent.change(path(page));
  expect((await agent.send(viaPod(pods[0], page), HOST)).body).toBe(`${path(page)} v1`);
  const { status, body } = await agent.send(viaPod(pods[0], page), { ...HOST, method: "PURGE" });
  expect(status, body).toBe(200);
  for (const pod of pods) expect((await agent.send(viaPod(pod, page), HOST)).body).toBe(`${path(page)} v2`);
}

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
  await purgesReachAll(pods[0]);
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

test.runIf(clusterDir)(
  "with the API server down the pool serves and purges, and a restarted replica rejoins",
  async () => {
    const pods = await namespace.pods("shop");
    {
      await using _outage = stopApiServer();
      expect((await agent.send(warmed[0])).cacheStatus).toMatch(/^spindrift; hit/);
      await expectTruePurge(pods, "during-outage");

      await signal(pods[1], "SIGKILL");
      await eventually(async () => {
        const { body } = await agent.send(`http://${pods[1].status.podIP}:9090/status`);
        expect(JSON.parse(body)).toMatchObject({ ready: true });
      });
      await purgesReachAll(pods[0]);
      await expectTruePurge(pods, "after-restart");
    }

    // The operator and the replicas must all take up their watches again for this edit to land.
    await namespace.edit("cachesite/shop", { hosts: [HOST.headers.host] });
    await namespace.ready("cachesite/shop");
    for (const pod of pods) expect((await agent.send(viaPod(pod, "other-host"))).status).toBe(421);
  },
);
