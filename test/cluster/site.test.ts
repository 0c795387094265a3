import { describe, expect, test } from "vitest";
import { CONFIG_DIR } from "../../crds/pod-layout.ts";
import { CONFIG_FILE } from "../../crds/rendered.ts";
import { SITE_ENVIRONMENT } from "../../operator/plan/environment.ts";
import { ORIGIN } from "./harness/agent.ts";
import { timeEdit } from "./harness/edits.ts";
import { eventually, resource } from "./harness/kubectl.ts";
import { HOST, runsOf, site, useStage } from "./harness/stage.ts";

const { namespace, agent, path, viaService, viaPod, settled } = useStage("site");
const GENERATED = "configmaps,secrets,deployments,services,serviceaccounts,roles,rolebindings,poddisruptionbudgets";
const MOUNTED = `${CONFIG_DIR}/${CONFIG_FILE}`;
const generated = async () =>
  (await namespace.get(GENERATED, "--selector=app.kubernetes.io/instance=wiki", "--show-managed-fields")).items;

async function serialsRunning() {
  const reports = (await namespace.pods("wiki")).map(({ metadata }) => namespace.admin(metadata.name, "/status"));
  return (await Promise.all(reports)).map((report) => JSON.parse(report).serial);
}

describe("the life of a site", () => {
  test("it is Ready when every replica runs the current serial", async () => {
    await namespace.apply(
      resource("ReplicaPolicy", "wiki", {}),
      site("wiki", { replicas: 2, policyRef: { name: "wiki" }, store: { memory: "128Mi" } }),
    );
    await namespace.ready("cachesite/wiki");

    const { status } = await namespace.get("cachesite/wiki");
    expect(status).toMatchObject({ observedGeneration: 1, replicas: 2, readyReplicas: 2, updatedReplicas: 2 });
    expect(await serialsRunning()).toEqual([status.serial, status.serial]);
    expect(await namespace.kubectl("get", "csite")).toMatch(/wiki +True +2 +2 +wiki +2 of 2 replicas/);
    expect(await namespace.reaches("rpol/wiki", "Valid")).toMatchObject({ sites: ["wiki"] });
  });

  test("its objects are owned by it and written by server-side apply", async () => {
    const { uid } = (await namespace.get("cachesite/wiki")).metadata;
    const objects = await generated();
    expect(objects).toHaveLength(GENERATED.split(",").length);
    for (const { metadata } of objects) {
      expect(metadata).toMatchObject({ name: "wiki-cache", ownerReferences: [{ uid, controller: true }] });
      expect(metadata.managedFields).toContainEqual(
        expect.objectContaining({ manager: "spindrift", operation: "Apply" }),
      );
    }
  });

  test("a pod is not root, cannot write its root, and has a limit that follows store.memory", async () => {
    const [{ metadata, spec }] = await namespace.pods("wiki");
    expect(spec.containers[0].resources.limits.memory).toBe("320Mi");
    const variables = Object.entries(SITE_ENVIRONMENT).map((pair) => pair.join("="));
    const environ = await namespace.kubectl("exec", metadata.name, "--", "cat", "/proc/1/environ");
    expect(environ.split("\0")).toEqual(expect.arrayContaining(variables));
    expect(await namespace.kubectl("exec", metadata.name, "--", "id", "-u")).toBe("1000\n");
    await expect(namespace.kubectl("exec", metadata.name, "--", "touch", "/tmp/file")).rejects.toThrow("Read-only");
    await expect(namespace.kubectl("exec", metadata.name, "--", "ls", "node_modules/vitest")).rejects.toThrow(
      "No such",
    );
  });

  test("the image holds the status page and its script", async () => {
    const [{ metadata }] = await namespace.pods("wiki");
    const [, script] = /<script type="module" src="(.*?)"/.exec(await namespace.admin(metadata.name, "/"));
    expect(await namespace.admin(metadata.name, `/${script}`)).toContain("import");
  });

  test("the image can give malloc's free pages back, and has no second Node", async () => {
    const [{ metadata }] = await namespace.pods("wiki");
    const inPod = (...command) => namespace.kubectl("exec", metadata.name, "--", ...command);
    expect(await inPod("node", "-p", 'typeof require("./dist/sidecar/runtime/node/malloc.js").bindTrim()')).toContain(
      "function",
    );
    expect(await inPod("ls", "node_modules")).not.toContain("node-linux");
  });

  test("its disruption budget lets one of its pods go at a time", async () => {
    await eventually(async () => {
      expect((await namespace.get("pdb/wiki-cache")).status).toMatchObject({ expectedPods: 2, disruptionsAllowed: 1 });
    });
  });

  test("a pod may read its own configuration and no other", async () => {
    const as = `--as=system:serviceaccount:${namespace.name}:wiki-cache`;
    await namespace.kubectl("get", "secrets", "--field-selector=metadata.name=wiki-cache", as);
    await expect(namespace.kubectl("get", "secrets", as)).rejects.toThrow("forbidden");
    await expect(namespace.kubectl("get", "configmap/kube-root-ca.crt", as)).rejects.toThrow("forbidden");
  });

  test("a request through the Service is a miss, then a hit", async () => {
    await settled(await namespace.pods("wiki"));
    const first = await eventually(() => agent.send(viaService("wiki", "page"), HOST));
    expect(first).toMatchObject({ status: 200, body: `${path("page")} v1` });
    expect(first.cacheStatus).toMatch(/^spindrift; fwd=/);
    expect((await agent.send(viaService("wiki", "page"), HOST)).cacheStatus).toMatch(/^spindrift; hit/);
    expect(await agent.fills(path("page"))).toBe(1);
  });

  test("an edit of the policy or the site reaches every replica with no restart and no lost entry", async () => {
    const pods = await namespace.pods("wiki");
    const [before] = await serialsRunning();
    await namespace.edit("rpol/wiki", { rules: [{ match: { paths: ["*.plain"] }, strategy: "Ttl", ttl: "1h" }] });
    await eventually(async () => expect(await serialsRunning()).not.toContain(before));
    for (const pod of [...pods, ...pods]) await agent.send(viaPod(pod, "now-stored.plain"), HOST);
    expect(await agent.fills(path("now-stored.plain"))).toBe(1);

    await namespace.edit("cachesite/wiki", { hosts: [HOST.headers.host] });
    await namespace.ready("cachesite/wiki");
    for (const pod of pods) {
      expect((await agent.send(viaPod(pod, "page"), { headers: { host: "other.example.org" } })).status).toBe(421);
      expect((await agent.send(viaPod(pod, "page"), HOST)).cacheStatus).toMatch(/^spindrift; hit/);
    }
    expect(await agent.fills(path("page"))).toBe(1);
    expect(runsOf(await namespace.pods("wiki"))).toEqual(runsOf(pods));
  });

  test("an edit is live before the kubelet has put it in the mounted ConfigMap", async () => {
    const [{ metadata }] = await namespace.pods("wiki");
    let edits = 0;
    // The kubelet's turn, once a minute, may happen to come in between.
    await eventually(async () => {
      const hosts = [HOST.headers.host, `${++edits}.example.org`];
      const { serial, tookMs } = await timeEdit(namespace, "wiki", { hosts });
      console.log(`an edit was live on both replicas ${tookMs} ms after kubectl started; the target is 2000`);
      expect(await namespace.kubectl("exec", metadata.name, "--", "cat", MOUNTED)).not.toContain(serial);
    });
  });

  test("the log level changes live", async () => {
    const [{ metadata }] = await namespace.pods("wiki");
    const serialAt = async (logLevel) => {
      await namespace.edit("cachesite/wiki", { logLevel });
      return (await namespace.reaches("cachesite/wiki", "Serving")).serial;
    };
    const [quiet, talkative] = [await serialAt("Error"), await serialAt("Debug")];
    await eventually(async () => expect(await namespace.kubectl("logs", metadata.name)).toContain(talkative));
    expect(await namespace.kubectl("logs", metadata.name)).not.toContain(quiet);
  });

  test.for([
    ["a misspelt field", { orgins: [] }, 'unknown field "spec.orgins"'],
    ["a wrong type", { replicas: "two" }, "spec.replicas"],
    ["a URL with no scheme", { origins: [{ url: "mediawiki:8080" }] }, "spec.origins[0].url"],
    ["a port used twice", { listeners: ["a", "b"].map((name) => ({ name, port: 8080 })) }, "spec.listeners"],
    ["a Service field of another type", { service: { externalTrafficPolicy: "Local" } }, "needs type NodePort"],
  ])("kubectl apply refuses %s", async ([, spec, complaint]) => {
    await expect(namespace.apply(site("bad", spec))).rejects.toThrow(complaint);
  });

  test.for([
    ["a missing policy", { policyRef: { name: "nope" } }, "ReferenceNotFound", "there is no ReplicaPolicy nope"],
    [
      "a missing Secret",
      { policyRef: { name: "wiki" }, purge: { tokenSecretRef: { name: "nope", key: "token" } } },
      "ReferenceNotFound",
      "spec.purge.tokenSecretRef: there is no Secret nope",
    ],
    [
      "a pod that the server refuses",
      { purge: null, hosts: ["other.example.org"], podTemplate: { spec: { affinity: { nodeAfinity: {} } } } },
      "ApplyRefused",
      "nodeAfinity",
    ],
  ])("%s shows in the status, and changes nothing", async ([, spec, reason, complaint]) => {
    const before = await serialsRunning();
    await namespace.edit("cachesite/wiki", spec);
    const status = await namespace.reaches("cachesite/wiki", reason);
    expect(status.message).toContain(complaint);
    expect(status.conditions).toContainEqual(expect.objectContaining({ type: "Stalled", status: "True" }));
    expect(await serialsRunning()).toEqual(before);
    expect((await agent.send(viaService("wiki", "page"), HOST)).cacheStatus).toMatch(/^spindrift; hit/);
  });

  test("a configuration that the sidecars reject shows in the status, and a new pod runs the last good one", async () => {
    const [good] = await serialsRunning();
    await namespace.edit("cachesite/wiki", { podTemplate: null, origins: [{ directory: "/not/mounted" }] });
    const status = await namespace.reaches("cachesite/wiki", "ConfigurationRejected");
    expect(status).toMatchObject({ updatedReplicas: 0, message: expect.stringContaining("/not/mounted") });

    await namespace.kubectl("scale", "cachesite/wiki", "--replicas=3");
    await eventually(async () => expect((await namespace.get("cachesite/wiki")).status.readyReplicas).toBe(3));
    expect(await serialsRunning()).toEqual([good, good, good]);

    await namespace.edit("cachesite/wiki", { hosts: [HOST.headers.host], origins: [{ url: ORIGIN }] });
    await namespace.ready("cachesite/wiki");
    expect((await namespace.get("cachesite/wiki")).status.conditions).toHaveLength(1);
  });

  test("deleting it removes all that it made", async () => {
    await namespace.kubectl("delete", "cachesite/wiki");
    await eventually(async () => {
      expect(await generated()).toEqual([]);
      expect((await namespace.get("pods")).items).toEqual([]);
    });
  });
});

test("a podTemplate brings a directory origin its files, and a disk store and a low port work", async () => {
  const podTemplate = {
    spec: {
      volumes: [{ name: "pages", configMap: { name: "pages" } }],
      containers: [{ name: "spindrift", volumeMounts: [{ name: "pages", mountPath: "/srv/www" }] }],
    },
  };
  await namespace.apply(
    { apiVersion: "v1", kind: "ConfigMap", metadata: { name: "pages" }, data: { "index.html": "<h1>Hello</h1>" } },
    site("files", {
      origins: [{ directory: "/srv/www" }],
      listeners: [{ name: "http", port: 80 }],
      store: { disk: "64Mi" },
      podTemplate,
    }),
  );
  await namespace.ready("cachesite/files");
  const answer = await eventually(() => agent.send(`http://files-cache.${namespace.name}/index.html`));
  expect(answer).toMatchObject({ status: 200, body: "<h1>Hello</h1>" });
});
