import { beforeAll, expect, test } from "vitest";
import { eventually, resource, secret } from "./harness/kubectl.ts";
import { HOST, runsOf, site, useStage } from "./harness/stage.ts";

const { namespace, agent, path, viaService, viaPod, expectTruePurge } = useStage("replication");
const purge = { from: ["0.0.0.0/0"] };
const secretRef = (name: string) => ({ name: `${name}-link`, key: "secret" });
const remote = (name: string, more = {}) =>
  resource("CacheSite", name, {
    purge,
    replicaOf: { name, url: `http://wiki-cache.${namespace.name}:8080`, secretRef: secretRef(name), ...more },
  });
const statusOf = async (name: string) => (await namespace.get(`cachesite/${name}`)).status;

const linked = () =>
  eventually(async () => {
    expect((await statusOf("wiki")).remotes).toMatchObject([
      { name: "tokyo", state: "Up", replicas: 1, purgesBehind: 0 },
    ]);
    expect((await statusOf("tokyo")).replicaOf.state).toBe("Up");
  });

beforeAll(async () => {
  const home = site("wiki", { purge, remotes: [{ name: "tokyo", secretRef: secretRef("tokyo") }] });
  await namespace.apply(secret("tokyo-link", { secret: "first" }), home, remote("tokyo"));
  await Promise.all([namespace.ready("cachesite/wiki"), namespace.ready("cachesite/tokyo")]);
  await linked();
  await eventually(() => agent.send(viaService("tokyo", "reachable")));
});

test("a remote fills through its home", async () => {
  for (const name of ["tokyo", "wiki", "tokyo"]) {
    expect((await agent.send(viaService(name, "page"), HOST)).body).toBe(`${path("page")} v1`);
  }
  expect(await agent.fills(path("page"))).toBe(1);
});

test("a purge at either site holds at both", async () => {
  const pods = [...(await namespace.pods("wiki")), ...(await namespace.pods("tokyo"))];
  await expectTruePurge(pods, "at-home");
  await expectTruePurge(pods.toReversed(), "abroad");
});

test("the secret is rotated with no restart", async () => {
  const pods = await namespace.pods("tokyo");
  for (const text of ["second\nfirst", "second"]) {
    const before = await Promise.all(["wiki", "tokyo"].map(statusOf));
    await namespace.apply(secret("tokyo-link", { secret: text }));
    for (const [index, name] of ["wiki", "tokyo"].entries()) {
      await eventually(async () => expect((await statusOf(name)).serial).not.toBe(before[index].serial));
      await namespace.ready(`cachesite/${name}`);
    }
    expect((await agent.send(viaPod(pods[0], `rotated/${text.length}`), HOST)).status).toBe(200);
  }
  expect(runsOf(await namespace.pods("tokyo"))).toEqual(runsOf(pods));
});

test("the remote follows a rollout of its home", async () => {
  await namespace.kubectl("rollout", "restart", "deployment/wiki-cache");
  await namespace.kubectl("rollout", "status", "deployment/wiki-cache", "--timeout=4m");
  await namespace.drained();
  await linked();
  await expectTruePurge([...(await namespace.pods("wiki")), ...(await namespace.pods("tokyo"))], "after-rollout");
});

test("a wrong secret shows in both statuses", async () => {
  await namespace.apply(secret("other-link", { secret: "wrong" }), remote("tokyo", { secretRef: secretRef("other") }));
  await eventually(async () => {
    expect((await statusOf("wiki")).remotes[0]).toMatchObject({ state: "Down", reason: "WrongSecret" });
    expect((await statusOf("tokyo")).replicaOf).toMatchObject({ state: "Down", reason: "WrongSecret" });
  });
});

test("a remote that becomes a Backup gets a volume claim, and loses it with the role", async () => {
  const claims = async () => (await namespace.get("persistentvolumeclaims")).items;
  await namespace.apply(remote("tokyo", { role: "Backup", backup: { size: "4Mi" } }));
  await eventually(async () => {
    expect(await claims()).toMatchObject([
      { metadata: { name: "tokyo-cache" }, spec: { resources: { requests: { storage: "1029Mi" } } } },
    ]);
    expect((await namespace.get("deployment/tokyo-cache")).spec.strategy).toEqual({ type: "Recreate" });
  });
  await namespace.apply(remote("tokyo", { role: "Replica" }));
  await eventually(async () =>
    expect((await claims()).filter(({ metadata }) => !metadata.deletionTimestamp)).toEqual([]),
  );
  await namespace.ready("cachesite/tokyo");
});
