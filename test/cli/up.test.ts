import { once } from "node:events";
import { mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { expect, test } from "vitest";
import { restartDelayMs } from "../../cli/up/replica.ts";
import { send } from "../harness/client.ts";
import { startOrigin } from "../harness/origin.ts";
import {
  cacheSite,
  launchUp,
  redirector,
  replicaPolicy,
  scratchFolder,
  spindrift,
  startUp,
  yamlOf,
} from "../harness/up.ts";

const files = { "www/index.html": "hello" };
const site = (spec = {}, name = "wiki") => cacheSite(name, { origins: [{ directory: "www" }], ...spec });
const on = (port: number) => ({ listeners: [{ name: "http", port }] });
const get = (replica, target = "/", options?) => send(replica.listeners.http, target, options);
const statusOf = async (replica) => JSON.parse((await send(replica.admin, "/status")).body);

async function heldPort(port = 0) {
  const server = createServer().listen(port, "127.0.0.1");
  await once(server, "listening");
  const release = async () => void (server.listening && (await once(server.close(), "close")));
  return { port: server.address().port, release, [Symbol.asyncDispose]: release };
}

async function freePort() {
  await using held = await heldPort();
  return held.port;
}

test("edits apply to the same processes, and refused ones change nothing", async () => {
  await using origin = await startOrigin();
  await using held = await heldPort();
  origin.answer("/page", "kept", { maxAge: 3600 });
  const resources = (spec = {}, policy = {}) => [
    site({ origins: [{ url: origin.url }], replicas: 2, policyRef: { name: "wiki" }, ...spec }),
    replicaPolicy("wiki", policy),
  ];
  await using up = await startUp(resources());
  const started = up.replicas;
  const address = expect.stringMatching(/^127\.0\.0\.1:\d+$/);
  const replica = {
    kind: "CacheSite",
    name: "wiki",
    pid: expect.any(Number),
    listeners: { http: address },
    admin: address,
  };
  expect(started).toEqual([0, 1].map((index) => ({ ...replica, index })));
  await get(up.replica(0), "/page", { headers: { Host: "wiki.test" } });
  const everyHeader = () =>
    Promise.all(
      up.replicas.map(
        async (each) => (await get(each, "/page", { headers: { Host: "wiki.test" } })).headers["cache-control"],
      ),
    );

  // Written in place here; the harness's own saves rename a new file over the old.
  writeFileSync(join(up.folder.path, "resources.yaml"), yamlOf(resources({}, { downstreamCacheControl: "max-age=7" })));
  expect(await up.ready()).toEqual(started);
  expect(await everyHeader()).toEqual(["max-age=7", "max-age=7"]);

  const other = { downstreamCacheControl: "max-age=8" };
  const noFolder = { origins: [{ directory: "later" }] };
  for (const [edit, message] of [
    [resources({ replcias: 1 }, other), /resources.yaml:\d+:3: CacheSite wiki: spec.replcias: .*did you mean replicas/],
    [resources(on(held.port), other), new RegExp(`spec.listeners\\[0\\].port: TCP port ${held.port} is in use`)],
    [resources({ ...noFolder, replicas: 1 }, other), /resources.yaml:\d+:\d+: CacheSite wiki: .*later/],
    [[...resources({}, other), site(noFolder, "second")], /CacheSite second: .*later/],
    ["", /there is no CacheSite/],
  ]) {
    up.save(edit);
    expect(await up.next()).toEqual({ event: "refused", message: expect.stringMatching(message) });
    expect(await everyHeader()).toEqual(["max-age=7", "max-age=7"]);
  }
  expect(origin.count("/page")).toBe(1);

  mkdirSync(join(up.folder.path, "later"));
  expect(await up.edit(resources(noFolder, other))).toEqual(started);
  expect(await up.stop()).toBe(0);
});

test("replicas, ports and resources come and go", async () => {
  const [first, second] = [await freePort(), await freePort()];
  await using up = await startUp([site(on(first))], { files });
  const { pid } = up.replica();
  expect(up.replica().listeners.http).toBe(`127.0.0.1:${first}`);

  // A new resource takes the port that the other gives up in the same edit.
  up.save([site(on(first), "blog"), site({ ...on(second), replicas: 2 })]);
  await up.ready();
  expect(up.replica(0, "wiki")).toMatchObject({ pid, listeners: { http: `127.0.0.1:${second}` } });
  expect(up.replica(0, "blog").listeners.http).toBe(`127.0.0.1:${first}`);
  for (const replica of up.replicas) expect((await get(replica)).body).toBe("hello");

  up.save([site(on(second), "blog"), site(on(first))]);
  expect((await up.next()).message).toContain("cannot swap ports");
  up.save([site(on(second), "blog"), site(on(second))]);
  expect((await up.next()).message).toContain(`CacheSite blog has port ${second} too`);

  const leaving = [up.replica(0, "blog"), up.replica(1, "wiki")];
  expect(await up.edit([site(on(first))])).toMatchObject([{ pid, listeners: { http: `127.0.0.1:${first}` } }]);
  for (const replica of leaving) expect(() => process.kill(replica.pid, 0)).toThrow("ESRCH");

  up.folder.write("more.yaml", yamlOf([site({ replicas: 0 }, "idle")]));
  expect(await up.ready()).toMatchObject([{ pid }]);
  rmSync(join(up.folder.path, "more.yaml"));
  expect(await up.ready()).toMatchObject([{ pid }]);
});

test("a replica that is stopped hands its entries over, and one that dies comes back where it was", async () => {
  await using origin = await startOrigin();
  const targets = Array.from({ length: 20 }, (_, index) => `/${index}`);
  for (const target of targets) origin.answer(target, target, { maxAge: 3600 });
  await using up = await startUp([site({ origins: [{ url: origin.url }], replicas: 2 })]);
  const fetchAll = (replica) =>
    Promise.all(targets.map((target) => get(replica, target, { headers: { Host: "wiki.test" } })));
  await fetchAll(up.replica(1));

  const before = up.replica(1);
  await up.restart(before, "SIGTERM");
  await fetchAll(up.replica(0));
  expect(origin.requests).toHaveLength(targets.length);

  await up.restart(up.replica(1), "SIGKILL");
  expect(up.replica(1)).toEqual({ ...before, pid: expect.any(Number) });
  expect(up.log()).toContain("wiki-cache-1 was ended by SIGKILL; starting it again");
  expect((await get(up.replica(1), "/0")).body).toBe("/0");
});

test("a replica that cannot come back is tried again until it can", async () => {
  await using up = await startUp([site()], { files });
  rmSync(join(up.folder.path, "www"), { recursive: true });
  const restarted = up.restart(up.replica(), "SIGKILL");
  await expect.poll(up.log, { timeout: 50_000 }).toMatch(/wiki-cache-0 cannot start \(.*www/);
  up.folder.write("www/index.html", "back");
  await restarted;
  expect((await get(up.replica())).body).toBe("back");
  expect([0, 1, 2, 3, 50].map(restartDelayMs)).toEqual([0, 100, 200, 400, 10_000]);
});

test("no replica outlives a runner that is killed, and the next runner takes over its data", async () => {
  using folder = scratchFolder(files);
  const args = ["--data-dir", "data", "--address", "127.0.0.2"];
  await using first = await startUp([site()], { folder, args });
  expect(first.replica().listeners.http).toMatch(/^127\.0\.0\.2:/);
  const { serial } = await statusOf(first.replica());
  const keyFile = join(folder.path, "data/default/wiki-cache/pool-key");
  expect(statSync(keyFile).mode & 0o777).toBe(0o600);
  expect(first.log()).not.toContain(readFileSync(keyFile, "utf8").trim());

  const rival = await spindrift(["up", "-f", ".", ...args], { cwd: folder.path });
  expect(rival).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(`already runs from data in process ${first.pid}`),
  });

  await first.stop("SIGKILL");
  await expect(get(first.replica())).rejects.toThrow("ECONNREFUSED");
  await using second = await startUp([site()], { folder, args });
  expect((await statusOf(second.replica())).serial).toBe(serial);
});

test("files that cannot run end the command, with the cause", async () => {
  await using held = await heldPort();
  for (const [resource, cause] of [
    [site(on(held.port)), `port ${held.port} is in use on 127.0.0.1; stop what holds it`],
    [site({ origins: [{ directory: "gone" }] }), "gone"],
  ]) {
    await using up = launchUp([resource], { files });
    expect(await up.next()).toEqual({ event: "refused", message: expect.stringContaining(cause) });
    expect(await up.closed).toBe(1);
  }
});

test("a Redirector finds the site that it names, and paths count from the file that holds them", async () => {
  const steering = redirector("wiki", {
    hosts: ["www.example.org"],
    siteRef: { name: "wiki" },
    http: { port: 0 },
    dns: { port: 0 },
    policy: "AS",
    heartbeat: { interval: "1m" },
    routing: { sources: [{ path: "pfx2as.txt" }] },
  });
  await using up = await startUp("", {
    files: {
      "sub/www/index.html": "hello",
      "sub/pfx2as.txt": "192.0.2.0\t24\t64500\n",
      "sub/all.yaml": yamlOf([steering, site()]),
    },
    args: ["-f", "sub"],
  });
  const front = up.replica(0, "wiki", "Redirector");
  expect(Object.keys(front.listeners).toSorted()).toEqual(["dns", "http"]);
  expect(await statusOf(front)).toMatchObject({
    targets: [{ health: "Up" }],
    routing: { state: "Loaded", prefixes: 1 },
  });

  const { headers } = await get(front, "/index.html", { headers: { Host: "www.example.org" } });
  expect(headers.location).toBe(`http://${up.replica(0, "wiki", "CacheSite").listeners.http}/index.html`);
  expect(await (await fetch(headers.location)).text()).toBe("hello");
});
