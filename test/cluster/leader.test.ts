import { expect, test } from "vitest";
import { leader, operatorMetric, system, writesBy } from "./harness/chart.ts";
import { clusterDir, eventually, signal } from "./harness/kubectl.ts";
import { site, useStage } from "./harness/stage.ts";

const { namespace, alone } = useStage("leader");
const lease = async () => (await system.get("lease/spindrift-operator")).spec;

async function successorOf({ metadata }) {
  await eventually(async () => expect((await lease()).holderIdentity).not.toContain(metadata.name));
  return leader();
}

// A frozen process neither renews nor gives up its Lease, as a killed one, and it can also be woken to see what it does.
test.runIf(clusterDir)("the standby takes over from a frozen leader, which writes nothing when it wakes", async () => {
  await alone();
  await namespace.apply(site("idle", { replicas: 0 }));
  await namespace.ready("cachesite/idle");
  const first = await leader();
  const writes = await eventually(async () => {
    expect(await namespace.kubectl("get", "events")).toContain("ScaledToZero");
    return writesBy(first);
  });

  await signal(first, "SIGSTOP");
  const frozenAtMs = Date.now();
  try {
    await namespace.edit("cachesite/idle", { hosts: ["new.example.org"] });
    await successorOf(first);
    // Only reported, since it depends on the machine. test/operator/leader.test.ts holds the bound on a fake clock.
    const tookMs = Date.parse((await lease()).acquireTime) - frozenAtMs;
    console.log(`the standby led ${tookMs} ms after the leader froze; the target is 20000`);
    await namespace.ready("cachesite/idle");
  } finally {
    await signal(first, "SIGCONT");
  }

  await eventually(async () => expect(await operatorMetric(first, "spindrift_operator_leader")).toBe(0));
  expect(await writesBy(first)).toBe(writes);
});

test("a leader that is deleted hands over, and its successor rewrites nothing", async () => {
  await namespace.apply(site("idle", { replicas: 0 }));
  await namespace.ready("cachesite/idle");
  async function versions() {
    const { items } = await namespace.get("cachesites,configmaps,secrets,deployments,services");
    return Object.fromEntries(
      items.map(({ kind, metadata }) => [`${kind}/${metadata.name}`, metadata.resourceVersion]),
    );
  }
  const before = await versions();
  expect(before).toHaveProperty(["Deployment/idle-cache"]);

  const first = await leader();
  await system.kubectl("delete", "pod", first.metadata.name);
  const second = await successorOf(first);
  await eventually(async () => {
    const isReady = new RegExp(`resource_namespace="${namespace.name}"`);
    expect(await operatorMetric(second, "spindrift_operator_resource_ready", isReady)).toBe(1);
    expect(await operatorMetric(second, "spindrift_operator_queue_depth")).toBe(0);
  });
  expect(await versions()).toEqual(before);
});
