import { symlinkSync } from "node:fs";
import { delimiter, join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { scratchFolder, spindrift } from "../harness/up.ts";
import { environment, eventually, kubectl, resource } from "./harness/kubectl.ts";
import { HOST, site, useStage } from "./harness/stage.ts";

const { namespace, agent, path, viaService, settled } = useStage("command");
const url = `http://${HOST.headers.host}${path("page")}`;
const inCluster = (...args: string[]) => spindrift([...args, "-n", namespace.name], { env: environment });

beforeAll(async () => {
  await namespace.apply(
    site("wiki", { replicas: 2 }),
    resource("Redirector", "wiki", { hosts: [HOST.headers.host], siteRef: { name: "wiki" }, http: { port: 8080 } }),
  );
  await namespace.ready("cachesite/wiki");
  await namespace.ready("redirector/wiki");
  await settled(await namespace.pods("wiki"));
  await eventually(() => agent.send(viaService("wiki", "page"), HOST));
});

test("status lists every pod, also as a kubectl plugin", async () => {
  using bin = scratchFolder();
  symlinkSync(join(import.meta.dirname, "../../cli/launch.js"), join(bin.path, "kubectl-spindrift"));
  const context = (await kubectl("config", "current-context")).trim();
  const { code, stdout } = await spindrift(["status", "--context", context, "-n", namespace.name], {
    command: ["kubectl", "spindrift"],
    env: { ...environment, PATH: `${bin.path}${delimiter}${process.env.PATH}` },
  });
  expect(code).toBe(0);
  const pods = await namespace.pods("wiki");
  expect(pods).toHaveLength(3);
  for (const { metadata } of pods) expect(stdout).toMatch(new RegExp(`^${metadata.name} +ready`, "m"));
});

test("explain sees the stored copy, until purge removes it from a site that takes no PURGE", async () => {
  const explained = async () => JSON.parse((await inCluster("explain", url, "--json")).stdout);
  expect(await explained()).toMatchObject({ result: "hit", owner: expect.stringMatching(/^wiki-cache-/) });

  expect(await inCluster("purge", url)).toMatchObject({ code: 0, stdout: expect.stringContaining(namespace.name) });
  expect(await explained()).toMatchObject({ result: "miss" });
  await agent.send(viaService("wiki", "page"), HOST);
  expect(await agent.fills(path("page"))).toBe(2);
});

test("explain asks the Redirector about an address", async () => {
  // A Redirector that was ready before its site has it down until the next heartbeat.
  await eventually(async () => {
    expect((await namespace.get("redirector/wiki")).status.targets).toMatchObject([{ name: "wiki", health: "Up" }]);
  });
  expect((await inCluster("explain", "192.0.2.1")).stdout).toMatch(/^wiki +Up/m);
});

test("the rights that the manual names are enough, and a user who lacks one is told", async () => {
  await namespace.kubectl("create", "serviceaccount", "on-call");
  const config = JSON.parse(await kubectl("config", "view", "--minify", "--flatten", "--output=json"));
  config.users[0].user = { token: (await namespace.kubectl("create", "token", "on-call")).trim() };
  config.contexts[0].context.namespace = namespace.name;
  using folder = scratchFolder({ config: JSON.stringify(config) });
  const purge = () => spindrift(["purge", "--all", "--kubeconfig", "config"], { cwd: folder.path });
  const grant = async (name: string, verbs: string, what: string) => {
    await namespace.kubectl("create", "role", name, `--verb=${verbs}`, `--resource=${what}`);
    await namespace.kubectl(
      "create",
      "rolebinding",
      name,
      `--role=${name}`,
      `--serviceaccount=${namespace.name}:on-call`,
    );
  };

  expect(await purge()).toMatchObject({ code: 1, stderr: expect.stringContaining('cannot list resource "pods"') });
  await grant("lister", "list", "pods");
  await eventually(async () => expect((await purge()).stderr).toContain("pods/portforward"));
  await grant("forwarder", "get,create", "pods/portforward");
  await eventually(async () => expect(await purge()).toMatchObject({ code: 0 }));
});

test("what kubectl prints passes check", async () => {
  const input = await namespace.kubectl("get", "spindrift,secrets,services", "--output=yaml", "--show-managed-fields");
  expect(await spindrift(["check", "-f", "-"], { input })).toMatchObject({ code: 0, stderr: "" });
});
