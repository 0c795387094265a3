import { afterAll, beforeAll, expect, test } from "vitest";
import { send } from "../harness/client.ts";
import { startOrigin } from "../harness/origin.ts";
import { cacheSite, redirector, replicaPolicy, scratchFolder, spindrift, startUp } from "../harness/up.ts";

let origin, up;
const run = (...args: string[]) => spindrift(args, { cwd: up.folder.path });
const get = (index: number, target: string) =>
  send(up.replica(index, "wiki").listeners.http, target, { headers: { Host: "wiki.test" } });

beforeAll(async () => {
  origin = await startOrigin();
  up = await startUp([
    cacheSite("wiki", {
      hosts: ["wiki.test"],
      origins: [{ url: origin.url }],
      replicas: 2,
      access: [{ action: "Deny", match: { from: ["192.0.2.0/24"] } }],
      policyRef: { name: "wiki" },
    }),
    replicaPolicy("wiki", {
      rules: [
        { match: { paths: ["/account*"] }, bypassCookies: ["session"] },
        { match: { paths: ["/news"] }, strategy: "Adaptive" },
      ],
    }),
    redirector("front", {
      hosts: ["wiki.test"],
      http: { port: 0 },
      siteRef: { name: "wiki" },
      targets: [{ name: "closed", url: "http://127.0.0.1:1" }],
      heartbeat: { interval: "1m" },
    }),
  ]);
}, 60_000);

afterAll(async () => {
  await up?.[Symbol.asyncDispose]();
  await origin.close();
}, 60_000);

test("explain says what is stored, or why not and what would change that", async () => {
  origin.answer("/page", "text", { maxAge: 3600, headers: { "Surrogate-Key": "home" } });
  origin.answer("/greeting", "hello", { maxAge: 3600, headers: { "Set-Cookie": "a=b" } });
  await Promise.all([get(1, "/page"), get(0, "/greeting"), get(1, "/greeting")]);

  const stored = await run("explain", "http://wiki.test/page");
  expect(stored.stdout).toMatch(
    /Result: +hit\n[^]*Owner: +wiki-cache-\d\n[^]*status 200, 4 B[^]*Fresh until: +2.*\nTags: +home/,
  );
  expect((await run("explain", "http://wiki.test/greeting")).stdout).toMatch(
    /pass \(set-cookie\)[^]*Remedy: .*setCookie/,
  );
  const { stdout } = await run("explain", "http://wiki.test/account", "-H", "Cookie: session=1", "--json");
  expect(JSON.parse(stdout)).toMatchObject({ rule: "spec.rules[0]", reason: "bypass-cookie" });
});

test("explain follows the client's address, the front door and the Adaptive strategy", async () => {
  const [office, foreign, adaptive] = await Promise.all([
    run("explain", "http://wiki.test/page", "--from", "192.0.2.7"),
    run("explain", "http://other.test/page"),
    run("explain", "http://wiki.test/news"),
  ]);
  expect(office.stdout).toMatch(/Result: +refused.*\nWhy: .*403.*\n(?!Stored)/);
  expect(foreign.stdout).toMatch(/Result: +refused \(unknown-host\)/);
  expect(adaptive.stdout).toMatch(/^Adaptive: +\w+, the initial strategy/m);
});

test("explain tells where a Redirector would send an address", async () => {
  expect((await run("explain", "192.0.2.1")).stdout).toMatch(
    /^HTTP +http:\/\/127\.0\.0\.1:\d+[^]*^wiki +Up[^]*^closed +Down/m,
  );
});

test("purge reaches every replica, by URL, prefix and tag, and spares the rest", async () => {
  const targets = ["/by-url", "/prefix/a", "/by-tag", "/spared"];
  const publish = (body: string) =>
    targets.forEach((target) =>
      origin.answer(target, body, { maxAge: 3600, headers: { "Surrogate-Key": target.slice(1) } }),
    );
  const bodies = (index: number) => Promise.all(targets.map(async (target) => (await get(index, target)).body));
  publish("old");
  await Promise.all([bodies(0), bodies(1)]);
  publish("new");

  expect(await run("purge", "http://wiki.test/by-url", "--prefix", "/prefix/", "--tag", "by-tag")).toEqual({
    code: 0,
    stdout: "CacheSite wiki under spindrift up: Purged.\n",
    stderr: "",
  });
  for (const index of [0, 1]) expect(await bodies(index)).toEqual(["new", "new", "new", "old"]);
});

test("status shows every replica, and what is wrong", async () => {
  const { code, stdout } = await run("status");
  expect(code).toBe(0);
  expect(stdout).toMatch(
    /^CacheSite wiki .*\nREPLICA +STATE +SERIAL .*\nwiki-cache-0 +ready +[0-9a-f]{16} .*%.*\nwiki-cache-1 +ready/m,
  );
  expect(stdout).toMatch(/^front-redirector-0 +ready .* 1\/2 /m);
  expect(stdout).toMatch(/^front-redirector-0: target closed is down: ./m);

  const one = await spindrift(["status", "--admin", up.replica(1, "wiki").admin, "-o", "json"]);
  expect(JSON.parse(one.stdout)).toMatchObject([{ replica: "wiki-cache-1", ready: true }]);
});

test("purge and status both name a replica that does not answer, and say so in their exit codes", async () => {
  const { pid } = up.replica(1, "wiki");
  process.kill(pid, "SIGSTOP");
  const report = run("status", "wiki");
  try {
    expect(await run("purge", "--all")).toMatchObject({ code: 2, stdout: expect.stringContaining("wiki-cache-1") });
    expect(await report).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/-0 +ready[^]*-1 +unreachable[^]*-1: no answer/),
    });
  } finally {
    process.kill(pid, "SIGCONT");
  }
});

test.each([
  [["purge"], "say what to purge"],
  [["purge", "http://other.test/"], "does not serve other.test"],
  [["purge", "--all", "--name", "blog"], "no CacheSite blog runs under spindrift up; there is "],
  [["explain", "wiki.test/page"], "give a URL such as"],
  [["explain", "http://wiki.test/", "-H", "junk"], "is not a header"],
  [["status", "--admin", "127.0.0.1:1"], "no replica answers at 127.0.0.1:1"],
])("%j is refused with the cause", async (args, cause) => {
  expect(await run(...args)).toEqual({ code: 1, stdout: "", stderr: expect.stringContaining(cause) });
});

test("a cluster is never the fallback for an `up` that has stopped", async () => {
  using folder = scratchFolder({
    ".spindrift/default/wiki-cache/pool-key": "",
    config: "{apiVersion: v1, kind: Config}",
  });
  const options = { cwd: folder.path, env: { KUBECONFIG: "config" } };
  expect((await spindrift(["purge", "--all"], options)).stderr).toContain("is not running from .spindrift");
  expect((await spindrift(["purge", "--all", "--context", "prod"], options)).stderr).toContain("has no context prod");
});
