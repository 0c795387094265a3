import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { system } from "./harness/chart.ts";
import { clusterDir, eventually, resource, signal, stopApiServer } from "./harness/kubectl.ts";
import { HOST, runsOf, site, useStage } from "./harness/stage.ts";

const { namespace, agent, path, viaService, viaPod, settled, expectTruePurge } = useStage("outage");
const FALLBACK = "192.0.2.99";
const warmed = Array.from({ length: 50 }, (_, index) => viaService("shop", `warm/${index}`));
const scaleOperator = (count) => system.kubectl("scale", "deployment/spindrift-operator", `--replicas=${count}`);
let pods;
let addresses;

beforeAll(async () => {
  await namespace.apply(
    site("shop", { replicas: 3, purge: { from: ["0.0.0.0/0"] }, accessLog: { format: "None" } }),
    resource("Redirector", "dns", {
      hosts: [HOST.headers.host],
      siteRef: { name: "shop" },
      fallback: { addresses: [FALLBACK] },
      dns: {},
    }),
  );
  await Promise.all([namespace.ready("cachesite/shop"), namespace.ready("redirector/dns")]);
  pods = await namespace.pods("shop");
  await settled(pods);
  const { items } = await namespace.get("services");
  addresses = Object.fromEntries(items.map(({ metadata, spec }) => [metadata.name, spec.clusterIP]));
  await eventually(() => agent.send(viaService("shop", "reachable")));
  await agent.warm(warmed);
  await agent.startLoad(warmed, viaService("shop", "news"));
});

afterAll(async () => {
  await agent.stopLoad();
  await scaleOperator(2);
});

/** Lets the load run for this many confirmed purges, of which it sends at most five a second. */
async function expectCarriesOn(purges) {
  const before = await agent.loadSoFar();
  await eventually(async () => expect((await agent.loadSoFar()).purges).toBeGreaterThan(before.purges + purges));
  const { failures, sent } = await agent.loadSoFar();
  expect(failures).toEqual([]);
  expect(sent).toBeGreaterThan(before.sent);
  // A pool that had lost touch would revalidate at every request. A starved one may fill a few entries twice.
  expect(await agent.fills(path("warm/"))).toBeLessThan(2 * warmed.length);
}

test("with the operator stopped under load, no request or purge fails", async () => {
  await scaleOperator(0);
  await eventually(async () => expect((await system.get("pods")).items).toEqual([]));
  await expectCarriesOn(10);
});

describe.runIf(clusterDir)("with the API server stopped too", () => {
  beforeAll(() => stopApiServer());

  test("no request or purge fails, for longer than purge.maxDelay", async () => {
    await expectCarriesOn(60);
    const { sent, purges, pendingPurges, failures } = await agent.stopLoad();
    console.log(`${sent} requests and ${purges} purges were answered 200, and ${pendingPurges} purges 202`);
    expect(failures).toEqual([]);
  });

  test("a Redirector sees its site hang and recover", async () => {
    const answers = (address) =>
      eventually(async () => {
        expect(await agent.resolve(addresses["dns-redirector"], HOST.headers.host)).toEqual([address]);
      });
    await answers(addresses["shop-cache"]);
    for (const pod of pods) await signal(pod, "SIGSTOP");
    await answers(FALLBACK);
    for (const pod of pods) await signal(pod, "SIGCONT");
    await answers(addresses["shop-cache"]);
  });

  test("a replica that is killed rejoins its pool", async () => {
    await signal(pods[1], "SIGKILL");
    await eventually(async () => {
      expect((await agent.send(`http://${pods[1].status.podIP}:9090/readyz`)).status).toBe(200);
    });
    await expectTruePurge(pods, "after-restart");
  });
});

test("when the control plane is back, the same replicas take an edit that was made meanwhile", async () => {
  await namespace.edit("cachesite/shop", { hosts: [HOST.headers.host] });
  await scaleOperator(2);
  await namespace.ready("cachesite/shop");
  for (const pod of pods) expect((await agent.send(viaPod(pod, "other-host"))).status).toBe(421);
});

test.runIf(clusterDir)("an operator that lives through a restart of the API server takes up its watches", async () => {
  await system.kubectl("rollout", "status", "deployment/spindrift-operator", "--timeout=2m");
  const before = runsOf(await system.pods("spindrift"));
  const startAgain = stopApiServer();
  await startAgain();
  await namespace.edit("cachesite/shop", { hosts: null });
  await namespace.ready("cachesite/shop");
  for (const pod of pods) expect((await agent.send(viaPod(pod, "other-host"))).status).toBe(200);
  expect(runsOf(await system.pods("spindrift"))).toEqual(before);
});
