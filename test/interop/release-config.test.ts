// During an upgrade or a rollback, the pods of one release are given what the operator of the other renders.
import { beforeAll, describe, expect, test } from "vitest";
import { buildRelease, current, latestRelease } from "../release/builds.ts";
import { POD, runPod, secretsFor, workloadIn } from "../release/pod/pod.ts";
import { render } from "../release/surface/rendered.ts";

const builds = { current };
beforeAll(async () => void (builds.released = await buildRelease(latestRelease().commit)), 600_000);

describe.each([
  ["released", "current"],
  ["current", "released"],
])("the %s sidecar, under the %s operator", (sidecar, operator) => {
  let objects;
  beforeAll(async () => void (objects = await render(builds[operator])));

  test.each(["home-cache", "tokyo-cache", "vault-cache", "egress-cache", "front-redirector", "warned-redirector"])(
    "runs the configuration of %s",
    async (name) => {
      const workload = workloadIn(objects, name);
      const awaited = { serial: workload.config.serial };
      const { status, log } = await runPod(builds[sidecar], workload, { awaited });
      expect(status, log).toMatchObject(awaited);
    },
  );

  test("falls back on the last good configuration, and on the members that it saved", async () => {
    const workload = workloadIn(objects, "home-cache");
    const { config, data } = workload;
    const broken = {
      ...config,
      serial: "broken",
      site: { ...config.site, origins: [{ directory: "/absent", weight: 1 }] },
    };
    const mounted = {
      "config.json": broken,
      "fallback.json": { config, secrets: secretsFor(config), shape: data.shape },
    };
    const members = [
      { name: POD, peer: "127.0.0.1:9091", state: "ready" },
      { name: "pod-1", peer: "127.0.0.1:9092", state: "leaving" },
    ];
    const awaited = { serial: config.serial, rejected: { serial: "broken" }, pool: { members } };
    const stored = { "members.json": { version: 1, members } };
    const { status, log } = await runPod(builds[sidecar], workload, { awaited, mounted, stored });
    expect(status, log).toMatchObject(awaited);
    expect(status.rejected.message).toContain("/absent");
  });
});
