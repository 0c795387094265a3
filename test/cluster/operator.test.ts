import { rootCertificates } from "node:tls";
import { expect, test } from "vitest";
import { leader, operatorMetric, system, writesBy } from "./harness/chart.ts";
import { eventually, image, kubectl, resource, secret } from "./harness/kubectl.ts";
import { site, useStage } from "./harness/stage.ts";

const { namespace, agent, viaService, alone } = useStage("operator");

/** A site with no pods, for what needs none. */
async function idleSite(name, spec = {}) {
  await namespace.apply(site(name, { replicas: 0, ...spec }));
  return namespace.reaches(`cachesite/${name}`, "ScaledToZero");
}

const eventsOf = async (name) =>
  (await namespace.get("events", `--field-selector=involvedObject.name=${name}`)).items.map(({ reason }) => reason);

test("a settled resource causes no writes, even where the server rewrites a value", async () => {
  const podTemplate = { spec: { containers: [{ name: "spindrift", resources: { requests: { cpu: 0.5 } } }] } };
  await alone();
  await idleSite("settled", { podTemplate });
  await eventually(async () => expect(await eventsOf("settled")).toContain("ScaledToZero"));
  const pod = await leader();
  const passes = () => operatorMetric(pod, "spindrift_operator_reconciles_total");
  const writes = await writesBy(pod);
  for (const round of [1, 2, 3]) {
    const before = await passes();
    await namespace.kubectl("annotate", "--overwrite", "cachesite/settled", "service/settled-cache", `round=${round}`);
    await eventually(async () => expect(await passes()).toBeGreaterThan(before));
  }
  expect(writes).toBeGreaterThan(0);
  expect(await writesBy(pod)).toBe(writes);
});

test("edits and deletions are repaired, and others' annotations stay", async () => {
  await idleSite("drift");
  const { data } = await namespace.get("configmap/drift-cache");
  await namespace.kubectl("annotate", "deployment/drift-cache", "example.org/owner=web");
  await namespace.kubectl("set", "image", "deployment/drift-cache", "spindrift=example.org/other");
  await namespace.kubectl("patch", "configmap/drift-cache", "--patch", '{"data":{"config.json":"{}"}}');
  await namespace.kubectl("label", "role/drift-cache", "app.kubernetes.io/managed-by-");
  await namespace.kubectl("delete", "service/drift-cache");

  await eventually(async () => {
    const { metadata, spec } = await namespace.get("deployment/drift-cache");
    expect(spec.template.spec.containers[0].image).toBe(image);
    expect(metadata.annotations["example.org/owner"]).toBe("web");
    expect((await namespace.get("configmap/drift-cache")).data).toEqual(data);
    expect((await namespace.get("role/drift-cache")).metadata.labels).toHaveProperty(["app.kubernetes.io/managed-by"]);
    await namespace.get("service/drift-cache");
    expect(await eventsOf("drift")).toContain("Repaired");
  });
});

test("an edit that cannot be merged with the plan is repaired too, and leaves nothing behind", async () => {
  await idleSite("clash");
  const replace = (what, path, value) =>
    namespace.kubectl("patch", what, "--type=json", "--patch", JSON.stringify([{ op: "replace", path, value }]));
  const parts = async () => ({
    ports: (await namespace.get("service/clash-cache")).spec.ports,
    pod: (await namespace.get("deployment/clash-cache")).spec.template.spec,
  });
  const before = await parts();
  await replace("service/clash-cache", "/spec/ports/0/port", 81);
  await replace("deployment/clash-cache", "/spec/template/spec/containers/0/livenessProbe", { tcpSocket: { port: 1 } });
  await eventually(async () => expect(await parts()).toEqual(before));

  await idleSite("clash", { listeners: [{ name: "web", port: 8000 }] });
  expect((await parts()).ports).toMatchObject([{ name: "web", port: 8000 }]);
});

test("a field that leaves the resource leaves its objects", async () => {
  await idleSite("shrinks", { service: { type: "NodePort", annotations: { "example.org/a": "1" } } });
  await idleSite("shrinks");
  const { metadata, spec } = await namespace.get("service/shrinks-cache");
  expect(spec.type).toBe("ClusterIP");
  expect(metadata.annotations).not.toHaveProperty(["example.org/a"]);
});

test("an autoscaler's count stands, on the resource or on its Deployment, and also while a reference is missing", async () => {
  const unschedulable = { spec: { nodeSelector: { "example.org/no-such": "node" } } };
  const replicas = async () => (await namespace.get("deployment/scaled-cache")).spec.replicas;
  await idleSite("scaled", { podTemplate: unschedulable });
  await namespace.kubectl("scale", "cachesite/scaled", "--replicas=1");
  await eventually(async () => {
    expect((await namespace.reaches("cachesite/scaled", "Progressing")).message).toContain("didn't match Pod's node");
  });
  const { status } = await namespace.get("cachesite/scaled", "--subresource=scale");
  expect(status.replicas).toBe(1);
  expect((await namespace.get("pods", `--selector=${status.selector}`)).items).toHaveLength(1);

  await namespace.kubectl("scale", "deployment/scaled-cache", "--replicas=3");
  await namespace.edit("cachesite/scaled", { podTemplate: { metadata: { labels: { team: "web" } } } });
  await namespace.reaches("cachesite/scaled", "Progressing");
  expect(await replicas()).toBe(3);

  await namespace.edit("cachesite/scaled", { policyRef: { name: "nope" }, replicas: 2 });
  await namespace.reaches("cachesite/scaled", "ReferenceNotFound");
  expect(await replicas()).toBe(2);
  await namespace.edit("cachesite/scaled", { policyRef: null, replicas: 0 });
  await namespace.reaches("cachesite/scaled", "ScaledToZero");
});

test("someone else's object is never adopted, and holds up no other site", async () => {
  await namespace.kubectl("create", "service", "clusterip", "taken-cache", "--tcp=80");
  const theirs = await namespace.get("service/taken-cache");
  await namespace.apply(site("taken", { replicas: 0 }));
  expect((await namespace.reaches("cachesite/taken", "NotOwned")).message).toContain("Service taken-cache");
  await idleSite("bystander");
  expect(await namespace.get("service/taken-cache")).toEqual(theirs);
  await expect(namespace.get("deployment/taken-cache")).rejects.toThrow("not found");

  await namespace.kubectl("delete", "service/taken-cache");
  await namespace.reaches("cachesite/taken", "ScaledToZero");
});

test("a suspended resource is neither changed nor repaired until it is resumed", async () => {
  const { serial } = await idleSite("paused");
  await namespace.edit("cachesite/paused", { suspend: true, hosts: ["new.example.org"] });
  await namespace.reaches("cachesite/paused", "Suspended");
  await namespace.kubectl("delete", "service/paused-cache");
  await namespace.edit("cachesite/paused", { hosts: ["newer.example.org"] });
  expect(await namespace.reaches("cachesite/paused", "Suspended")).toMatchObject({ serial });
  await expect(namespace.get("service/paused-cache")).rejects.toThrow("not found");

  await namespace.edit("cachesite/paused", { suspend: false });
  expect((await namespace.reaches("cachesite/paused", "ScaledToZero")).serial).not.toBe(serial);
  await namespace.get("service/paused-cache");
});

test("a policy that the schema cannot judge shows its fault, and so do its sites", async () => {
  await namespace.apply(resource("ReplicaPolicy", "odd", {}));
  const { serial } = await idleSite("odd", { policyRef: { name: "odd" } });
  await namespace.edit("rpol/odd", { rules: [{ match: { pathRegex: "(?=x)" }, strategy: "Ttl" }] });
  expect((await namespace.reaches("rpol/odd", "InvalidSpec")).message).toContain("spec.rules[0].match.pathRegex");
  expect(await namespace.reaches("cachesite/odd", "InvalidReference")).toMatchObject({ serial });
});

test("a podTemplate cannot choose another service account", async () => {
  await namespace.apply(site("greedy", { podTemplate: { spec: { serviceAccountName: "default" } } }));
  const { message } = await namespace.reaches("cachesite/greedy", "InvalidSpec");
  expect(message).toContain("spec.podTemplate.spec.serviceAccountName");
  await expect(namespace.get("deployment/greedy-cache")).rejects.toThrow("not found");
});

test("a ConfigMap is picked up when it comes and when it changes", async () => {
  const origins = [{ url: "https://web", tls: { caConfigMapRef: { name: "authority", key: "ca.crt" } } }];
  await namespace.apply(site("trusting", { replicas: 0, origins }));
  await namespace.reaches("cachesite/trusting", "ReferenceNotFound");
  for (const pem of rootCertificates.slice(0, 2)) {
    const data = { "ca.crt": pem };
    await namespace.apply({ apiVersion: "v1", kind: "ConfigMap", metadata: { name: "authority" }, data });
    await eventually(async () => {
      const rendered = JSON.parse((await namespace.get("configmap/trusting-cache")).data["config.json"]);
      expect(rendered.configMaps).toEqual({ authority: data });
    });
  }
});

test("a Secret's change is picked up, its loss keeps the last value, and the value shows nowhere", async () => {
  const purge = async (token) => {
    const options = { method: "PURGE", headers: { authorization: `Bearer ${token}` } };
    return (await agent.send(viaService("guarded", "page"), options)).status;
  };
  await namespace.apply(
    secret("purge", { token: "first-s3cret" }),
    site("guarded", { purge: { tokenSecretRef: { name: "purge", key: "token" } } }),
  );
  await namespace.ready("cachesite/guarded");
  await eventually(async () => expect(await purge("first-s3cret")).toBe(200));

  await namespace.apply(secret("purge", { token: "second-s3cret" }));
  await eventually(async () => expect(await purge("second-s3cret")).toBe(200));
  expect(await purge("first-s3cret")).toBe(403);

  await namespace.kubectl("delete", "secret/purge");
  await namespace.reaches("cachesite/guarded", "ReferenceNotFound");
  expect(await purge("second-s3cret")).toBe(200);

  const shown = await Promise.all([
    namespace.kubectl("get", "configmaps,cachesites,deployments,events", "--output=json"),
    namespace.kubectl("logs", "deployment/guarded-cache"),
    leader().then(({ metadata }) => system.kubectl("logs", metadata.name)),
  ]);
  expect(shown.join()).toContain("there is no Secret purge");
  expect(shown.join()).not.toContain("s3cret");
});

test("the built-in view and edit roles cover the resources", async () => {
  const can = (user, ...what) =>
    kubectl("auth", "can-i", `--as=${user}`, "-n", namespace.name, ...what).then(
      () => true,
      () => false,
    );
  for (const role of ["view", "edit"]) {
    await namespace.kubectl("create", "rolebinding", role, `--clusterrole=${role}`, `--user=may-${role}`);
  }
  await eventually(async () => expect(await can("may-edit", "create", "cachesites")).toBe(true));
  expect(await can("may-view", "list", "redirectors")).toBe(true);
  expect(await can("may-view", "create", "cachesites")).toBe(false);
  expect(await can("may-edit", "patch", "cachesites", "--subresource=status")).toBe(false);
});
