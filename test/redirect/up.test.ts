import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parseAllDocuments } from "yaml";
import { send } from "../harness/client.ts";
import { cacheSite, redirector, spindrift, startUp } from "../harness/up.ts";
import { ask, HOST, startTarget } from "./harness.ts";

const PATIENT = { timeout: 30_000 };
const read = (name: string) => readFileSync(join(import.meta.dirname, "../../examples/redirector", name), "utf8");

test("the example follows its site under `up`: while it lives, while it hangs and when it moves", async () => {
  const resources = parseAllDocuments(read("redirector.yaml").replace(/\bport: \d+/g, "port: 0")).map((one) =>
    one.toJS(),
  );
  const [site, steering] = resources;
  steering.spec.heartbeat = { interval: "300ms" };
  await using up = await startUp(resources, { files: { "www/index.html": read("www/index.html") } });
  const front = up.replica(0, "hello", "Redirector");
  const siteReplica = () => up.replica(0, "hello", "CacheSite");
  const answers = async () => [
    (await ask(front.listeners.dns)).data,
    (await send(front.listeners.http, "/?a;b")).headers.location,
  ];
  const atTheSite = () => [["127.0.0.1"], `http://${siteReplica().listeners.http}/?a;b`];

  await expect.poll(answers, PATIENT).toEqual(atTheSite());
  expect(await (await fetch(atTheSite()[1])).text()).toBe(read("www/index.html"));
  expect((await ask(front.listeners.dns, "example.org", "NS")).data).toEqual(["ns1.example.org"]);

  process.kill(siteReplica().pid, "SIGSTOP");
  try {
    await expect.poll(answers, PATIENT).toEqual([["192.0.2.99"], "https://status.example.org/?a;b"]);
    const { stdout } = await spindrift(["explain", "198.51.100.7"], { cwd: up.folder.path });
    expect(stdout).toMatch(/^A +192\.0\.2\.99 +No target lives[^]*^hello +Down .*did not answer in time/m);
  } finally {
    process.kill(siteReplica().pid, "SIGCONT");
  }
  await expect.poll(answers, PATIENT).toEqual(atTheSite());

  const before = atTheSite();
  const announcements = () => up.log().match(/^(?=.*hello-redirector).*the configuration is live/gm).length;
  const announced = announcements();
  steering.spec.logLevel = "Error";
  site.spec.listeners.unshift({ name: "other", port: 0 });
  await up.edit(resources);
  await expect.poll(answers, PATIENT).toEqual([["127.0.0.1"], `http://${siteReplica().listeners.other}/?a;b`]);
  expect(await answers()).not.toEqual(before);
  expect(announcements()).toBe(announced);
  expect(up.replica(0, "hello", "Redirector").pid).toBe(front.pid);
  expect((await ask(front.listeners.dns, HOST, "AAAA")).rcode).toBe("NOERROR");
}, 120_000);

test("a site's remote gets the clients while the site hangs", async () => {
  await using mirror = await startTarget();
  const remotes = [{ name: "mirror", role: "Mirror", url: `${mirror.url}/copy` }];
  const spec = { hosts: [HOST], siteRef: { name: "wiki" }, policy: "Static", heartbeat: { interval: "300ms" } };
  const resources = [
    cacheSite("wiki", { origins: [{ directory: "www" }], remotes }),
    redirector("wiki", { ...spec, http: { port: 0 } }),
  ];
  await using up = await startUp(resources, { files: { "www/index.html": "hello" } });
  const [site, front] = ["CacheSite", "Redirector"].map((kind) => up.replica(0, "wiki", kind));
  const location = async () => (await send(front.listeners.http, "/page")).headers.location;
  await expect.poll(location, PATIENT).toBe(`http://${site.listeners.http}/page`);

  process.kill(site.pid, "SIGSTOP");
  try {
    await expect.poll(location, PATIENT).toBe(`${mirror.url}/copy/page`);
    const { targets } = JSON.parse((await send(front.admin, "/status")).body);
    expect(targets[0]).toMatchObject({ name: "wiki", health: "Down" });
  } finally {
    process.kill(site.pid, "SIGCONT");
  }
}, 120_000);

test("`check`, `up` and `status` say that a site refuses its redirected clients, until the remedy is taken", async () => {
  const site = cacheSite("wiki", { origins: [{ directory: "www" }], hosts: ["localhost"] });
  const front = (url?: string) =>
    redirector("wiki", { hosts: [HOST], siteRef: { name: "wiki", url }, http: { port: 0 } });
  await using up = await startUp([site, front()], { files: { "www/index.html": "hello" } });
  const run = (...args: string[]) => spindrift(args, { cwd: up.folder.path });
  const follow = async () => {
    const { location } = (await send(up.replica(0, "wiki", "Redirector").listeners.http, "/")).headers;
    return (
      await send(up.replica(0, "wiki", "CacheSite").listeners.http, "/", { headers: { host: new URL(location).host } })
    ).status;
  };
  const warning = /^warning: resources.yaml:\d+:\d+: Redirector wiki: spec.siteRef: .*421; set siteRef.url/m;
  expect(await follow()).toBe(421);
  expect(await run("check", "-f", ".")).toMatchObject({ code: 0, stderr: expect.stringMatching(warning) });
  expect((await run("status")).stdout).toMatch(/target wiki: .*421; set siteRef.url/);
  expect(up.log()).toMatch(warning);

  await up.edit([site, front("http://localhost")]);
  expect(await follow()).toBe(200);
  expect((await run("status")).stdout).not.toContain("siteRef.url");
}, 120_000);
