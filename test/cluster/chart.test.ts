import { cp, mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { format, resolveConfig } from "prettier";
import { afterAll, expect, onTestFinished, test } from "vitest";
import { parseAllDocuments } from "yaml";
import { CHART, helm, install, system } from "./harness/chart.ts";
import { eventually, image, kubectl, run } from "./harness/kubectl.ts";
import { runsOf, site, useStage } from "./harness/stage.ts";

const { namespace, agent, viaService, expectTruePurge } = useStage("chart");
const MANIFEST = "charts/operator.yaml";
const MONITORING = ["podMonitor", "alerts", "dashboard"].map((name) => `monitoring.${name}.enabled=true`).join();
const plainManifest = async () => (await readFile(MANIFEST, "utf8")).replaceAll(/spindrift:\d+\.\d+\.\d+/g, image);

// However far these tests got, the next file finds nothing installed and installs the chart as it comes.
afterAll(async () => {
  await helm("uninstall", "spindrift", "--ignore-not-found", "--wait");
  const withoutNamespace = (await plainManifest()).replace(/^[^]*?\n---/, "");
  await run("kubectl", ["delete", "--ignore-not-found", "--filename=-"], withoutNamespace);
  await kubectl("delete", "crd", "--selector=app.kubernetes.io/name=spindrift");
});

test("it lints, with every option too, and refuses a misspelt value", async () => {
  await helm("lint", "--strict", CHART);
  const everything = `--set=${MONITORING},networkPolicy.enabled=true,watchNamespaces={a,b},image.pullSecrets={pull}`;
  await helm("lint", "--strict", CHART, everything);
  const objects = parseAllDocuments(await helm("template", CHART, everything)).map((document) => document.toJS());
  const find = (kind) => objects.find((object) => object.kind === kind);
  expect(find("PodMonitor").spec.namespaceSelector.matchNames).toEqual(["a", "b", system.name]);
  expect(find("PrometheusRule").spec.groups).not.toEqual([]);
  expect(JSON.parse(find("ConfigMap").data["spindrift.json"]).panels).not.toEqual([]);
  expect(find("ClusterRoleBinding")).toBeUndefined();
  await expect(helm("template", CHART, "--set=image.tagg=1")).rejects.toThrow("tagg");
});

test("the plain manifest is what the chart renders (`npm run test:cluster -- chart -u` rewrites it)", async () => {
  const rendered = await helm("template", "spindrift", CHART, "--set=crds.install=false");
  const own = `apiVersion: v1\nkind: Namespace\nmetadata:\n  name: ${system.name}\n`;
  const text = `# Generated from the chart. Do not edit.\n${own}${rendered}`;
  const formatted = await format(text, { ...(await resolveConfig(MANIFEST)), parser: "yaml" });
  await expect(formatted).toMatchFileSnapshot(`../../${MANIFEST}`);
});

test("an upgrade upgrades the definitions and rolls a site with no failed request", async () => {
  await namespace.apply(site("wiki", { replicas: 2, purge: { from: ["0.0.0.0/0"] }, accessLog: { format: "None" } }));
  await namespace.ready("cachesite/wiki");
  await eventually(() => agent.send(viaService("wiki", "reachable")));
  const before = runsOf(await namespace.pods("wiki"));

  const next = await mkdtemp(join(tmpdir(), "chart-"));
  onTestFinished(() => rm(next, { recursive: true }));
  await cp(CHART, next, { recursive: true });
  const definition = join(next, "definitions/cachesites.yaml");
  await writeFile(definition, (await readFile(definition, "utf8")).replace(/\bcsite\b/, "nextsite"));

  await agent.startLoad(Array.from({ length: 50 }, (_, index) => viaService("wiki", `${index}`)));
  // A new pull policy changes every pod as a new tag would, with no second image to build.
  await install(["image.pullPolicy=Never", "networkPolicy.enabled=true", `watchNamespaces={${namespace.name}}`], next);
  await eventually(async () => {
    const policies = (await namespace.pods("wiki")).map(({ spec }) => spec.containers[0].imagePullPolicy);
    expect(policies).toEqual(["Never", "Never"]);
  });
  await namespace.ready("cachesite/wiki");
  await namespace.drained();
  const { sent, failures } = await agent.stopLoad();

  expect(failures).toEqual([]);
  expect(sent).toBeGreaterThan(50);
  expect(runsOf(await namespace.pods("wiki")).filter((one) => before.includes(one))).toEqual([]);
  expect((await namespace.get("crd/cachesites.spindrift.dev")).spec.names.shortNames).toEqual(["nextsite"]);
});

test("held to a namespace, the operator has no rights outside it, and it gives sites a NetworkPolicy", async () => {
  const as = `--as=system:serviceaccount:${system.name}:spindrift-operator`;
  await namespace.kubectl("get", "secrets", as);
  await expect(kubectl("get", "secrets", "--namespace=kube-system", as)).rejects.toThrow("forbidden");
  const { spec } = await namespace.get("networkpolicy/wiki-cache");
  expect(spec.ingress.at(-1).from[0].podSelector.matchLabels).toMatchObject({
    "app.kubernetes.io/component": "operator",
  });
});

test("an uninstall leaves the resources, and the site serves, purges and takes a new replica", async () => {
  const before = runsOf(await namespace.pods("wiki"));
  await helm("uninstall", "spindrift", "--wait");
  await eventually(async () => expect((await system.get("pods")).items).toEqual([]));
  expect(await namespace.kubectl("get", "cachesites")).toContain("wiki");

  await namespace.kubectl("scale", "deployment/wiki-cache", "--replicas=3");
  await namespace.kubectl("wait", "deployment/wiki-cache", "--for=jsonpath={.status.readyReplicas}=3", "--timeout=2m");
  const pods = await namespace.pods("wiki");
  expect(runsOf(pods)).toEqual(expect.arrayContaining(before));
  await expectTruePurge(pods, "price");
  await namespace.kubectl("scale", "deployment/wiki-cache", "--replicas=0");
});

test("plain kubectl installs it too, and an operator with NetworkPolicies off removes them", async () => {
  await run("kubectl", ["apply", "--filename=crds/yaml", "--filename=-"], await plainManifest());
  await namespace.apply(site("plain", { replicas: 0 }));
  await namespace.ready("cachesite/plain");
  await eventually(async () => expect((await namespace.get("networkpolicies")).items).toEqual([]));
});
