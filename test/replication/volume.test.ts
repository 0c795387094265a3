import { expect, test } from "vitest";
import { planned } from "../operator/planning.ts";

const there = { secret: { vault: { secret: "a secret" } } };
const link = { name: "vault", url: "http://home", secretRef: { name: "vault", key: "secret" } };
const remote = (replicaOf, more = {}) =>
  planned({ origins: undefined, replicaOf: { ...link, ...replicaOf }, ...more }, { there });
const dataOf = ({ pod }) => pod.spec.volumes.find(({ name }) => name === "data");

test("a Backup gets a persistent volume that holds its copy and its store, and that only one pod writes", () => {
  const plan = remote(
    { role: "Backup", backup: { size: "3Gi", storageClassName: "slow" } },
    { store: { disk: "1Gi" } },
  );
  expect(plan.PersistentVolumeClaim.spec).toEqual({
    accessModes: ["ReadWriteOnce"],
    storageClassName: "slow",
    resources: { requests: { storage: "6144Mi" } },
  });
  expect(dataOf(plan).persistentVolumeClaim.claimName).toBe(plan.PersistentVolumeClaim.metadata.name);
  expect(plan.Deployment.spec.strategy).toEqual({ type: "Recreate" });
  expect(plan.pod.spec.securityContext.fsGroup).toBe(1000);
});

test("the role alone is enough, and a Replica gets none", () => {
  expect(remote({ role: "Backup" }).PersistentVolumeClaim.spec.resources.requests.storage).toBe("13824Mi");
  expect(remote({}).PersistentVolumeClaim).toBeUndefined();
  expect(dataOf(remote({}))).toHaveProperty("emptyDir");
});

test("a claim of the user's own takes its place", () => {
  const volumes = [{ name: "data", persistentVolumeClaim: { claimName: "mine" } }];
  const plan = remote({ role: "Backup" }, { podTemplate: { spec: { volumes } } });
  expect([plan.PersistentVolumeClaim, dataOf(plan)]).toEqual([undefined, volumes[0]]);
});
