import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { scratchFolder } from "../harness/up.ts";
import { latestRelease, releasedFacts, unpackCommit } from "../release/builds.ts";
import { lost, sorted } from "../release/facts.ts";
import { helm, install, system } from "./harness/chart.ts";
import { eventually, image, kubectl } from "./harness/kubectl.ts";
import { operatorFacts, provokeOperator } from "./harness/operator-facts.ts";
import { site, useStage } from "./harness/stage.ts";

const { SPINDRIFT_TEST_RELEASED_IMAGE: releasedImage, SPINDRIFT_TEST_PIN: isPinning } = process.env;
const ENTRIES = 300;

const imagesOf = (pods) => pods.map(({ spec }) => spec.containers[0].image);

// Only a cluster of the user's own may lack the released image.
describe.runIf(releasedImage)("from the latest release", () => {
  // This comes before the stage, which installs the current chart only if it finds none.
  beforeAll(async () => {
    using sources = scratchFolder();
    await unpackCommit(latestRelease().commit, sources.path);
    await helm("uninstall", "spindrift", "--ignore-not-found", "--wait");
    await kubectl("delete", "crd", "--selector=app.kubernetes.io/name=spindrift");
    await install([], join(sources.path, "charts/spindrift"), releasedImage);
  });
  const { namespace, agent, path, viaService, settled, expectTruePurge } = useStage("upgrade");
  // However far these tests got, the next file finds the current chart.
  afterAll(() => install());

  beforeAll(async () => {
    await namespace.apply(site("shop", { replicas: 2, purge: { from: ["0.0.0.0/0"] }, accessLog: { format: "None" } }));
    await namespace.ready("cachesite/shop");
    await settled(await namespace.pods("shop"));
    await eventually(() => agent.send(viaService("shop", "reachable")));
    const file = join(latestRelease().folder, "operator.txt");
    if (!isPinning || existsSync(file)) return;
    await using _ = await provokeOperator(namespace);
    writeFileSync(file, `${sorted(await operatorFacts(namespace)).join("\n")}\n`);
  });

  async function poolKey() {
    const { data } = await namespace.get("secret/shop-cache");
    return JSON.parse(atob(data["secrets.json"])).poolKey;
  }

  test("an upgrade by Helm under load fails no request or purge, and keeps the cache warm", async () => {
    expect(imagesOf(await system.pods("spindrift"))).toEqual([releasedImage, releasedImage]);
    expect(imagesOf(await namespace.pods("shop"))).toEqual([releasedImage, releasedImage]);
    const key = await poolKey();
    const warmed = Array.from({ length: ENTRIES }, (_, index) => viaService("shop", `warm/${index}`));
    await agent.warm(warmed);
    const before = await agent.fills(path("warm/"));

    // The load leaves half of the entries alone, so those stay warm only if the old pods hand them over.
    await agent.startLoad(warmed.slice(0, ENTRIES / 2), viaService("shop", "purged"));
    await install();
    await eventually(async () => expect(imagesOf(await namespace.pods("shop"))).toEqual([image, image]));
    await namespace.ready("cachesite/shop");
    await namespace.drained();
    const { sent, purges, failures } = await agent.stopLoad();
    await agent.warm(warmed);
    const refilled = (await agent.fills(path("warm/"))) - before;
    console.log(
      `${sent} requests and ${purges} purges under way; ${refilled} of ${ENTRIES} entries were fetched again`,
    );

    expect(failures).toEqual([]);
    expect(sent).toBeGreaterThan(50);
    expect(purges).toBeGreaterThan(0);
    expect(refilled).toBeLessThanOrEqual(ENTRIES * 0.05);
    expect(await poolKey()).toBe(key);
    await expectTruePurge(await namespace.pods("shop"), "price");
  });

  test("the new operator has every released annotation, status field, reason, metric and log field", async () => {
    await system.drained();
    expect(imagesOf(await system.pods("spindrift"))).toEqual([image, image]);
    const released = releasedFacts("operator");
    await using _ = await provokeOperator(namespace);
    await eventually(async () => expect(lost(released, await operatorFacts(namespace))).toEqual([]));
  });
});
