import { mkdtempSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { clusterDir, eventually, kubectl, resource, secret } from "./harness/kubectl.ts";
import { HOST, site, useStage } from "./harness/stage.ts";

const { namespace, agent, path, viaService, settled } = useStage("backup");

/** The tests' own cluster has no provisioner. The folder is root's, as a new volume is. */
async function provideVolume(claim: string) {
  const spec = {
    capacity: { storage: "2Gi" },
    accessModes: ["ReadWriteOnce"],
    claimRef: { namespace: namespace.name, name: claim },
    local: { path: mkdtempSync(join(clusterDir, "volume-")) },
    nodeAffinity: {
      required: { nodeSelectorTerms: [{ matchExpressions: [{ key: "kubernetes.io/hostname", operator: "Exists" }] }] },
    },
  };
  await namespace.apply({ apiVersion: "v1", kind: "PersistentVolume", metadata: { name: namespace.name }, spec });
  onTestFinished(() => kubectl("delete", "persistentvolume", namespace.name, "--wait=false"));
}

test("with its home gone, a Backup's new pod serves the site from its volume", async ({ skip }) => {
  if (clusterDir) await provideVolume("vault-cache");
  else skip(!(await kubectl("get", "storageclasses")).includes("(default)"), "there is no default StorageClass");

  const link = { name: "vault", role: "Backup", secretRef: { name: "link", key: "secret" } };
  const url = `http://wiki-cache.${namespace.name}:8080`;
  await namespace.apply(
    secret("link", { secret: "shared" }),
    site("wiki", { hosts: [HOST.headers.host], remotes: [link] }),
    resource("CacheSite", "vault", { replicaOf: { ...link, url, backup: { size: "4Mi", sitemaps: [] } } }),
  );
  await Promise.all([namespace.ready("cachesite/wiki"), namespace.ready("cachesite/vault")]);
  // Both are Ready without a link. A home whose remote is late revalidates what it has filled meanwhile.
  await settled([...(await namespace.pods("wiki")), ...(await namespace.pods("vault"))]);
  await eventually(() => agent.send(viaService("wiki", "page"), HOST));
  await eventually(async () => {
    expect((await namespace.get("cachesite/vault")).status.replicaOf.backup.documents).toBe(1);
  });

  await namespace.kubectl("delete", "cachesite/wiki", "--cascade=foreground");
  await namespace.kubectl("delete", "pods", "--all");
  await eventually(async () => {
    expect(await agent.send(viaService("vault", "page"), HOST)).toMatchObject({ body: `${path("page")} v1` });
  });
  expect(await agent.fills(path("page"))).toBe(1);
});
