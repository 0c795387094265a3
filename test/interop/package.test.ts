import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { createInterface } from "node:readline";
import { promisify } from "node:util";
import { afterAll, beforeAll, expect, test } from "vitest";
import { send } from "../harness/client.ts";
import { cacheSite, scratchFolder, spindrift, startUp } from "../harness/up.ts";

const ROOT = join(import.meta.dirname, "../..");
const INSTALL_WITHIN_MS = 600_000;
const scratch = scratchFolder();
const inScratch = (...path: string[]) => join(scratch.path, ...path);

// A user's shell: Node 20 first, and nothing that `npm run` adds, such as this checkout's programs.
const own = Object.entries(process.env).filter(([name]) => !/^npm_(?!config_(registry|cache)$)|^NODE$/.test(name));
const path = process.env.PATH.split(delimiter).filter((folder) => !folder.includes("node_modules"));
const env = { ...Object.fromEntries(own), PATH: [inScratch("bin"), ...path].join(delimiter) };

async function run(cwd: string, program: string, ...args: string[]) {
  mkdirSync(cwd, { recursive: true });
  return (await promisify(execFile)(program, args, { cwd, env, maxBuffer: 2 ** 26 })).stdout.trim();
}
const install = (prefix: string, ...args: string[]) =>
  run(prefix, "npm", "install", "--prefix", prefix, "--prefer-offline", "--no-audit", "--no-fund", ...args);

beforeAll(async () => {
  const node20 = `${process.platform === "darwin" && process.arch === "arm64" ? "node-bin" : "node"}-${process.platform}-${process.arch}`;
  await install(inScratch("old"), "--ignore-scripts", `${node20}@20`);
  mkdirSync(inScratch("bin"));
  symlinkSync(inScratch("old/node_modules", node20, "bin/node"), inScratch("bin/node"));

  // The working tree as a fresh repository, with nothing installed and nothing built.
  const tracked = await run(ROOT, "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard");
  for (const file of tracked.split("\0").filter((file) => file && existsSync(join(ROOT, file)))) {
    cpSync(join(ROOT, file), inScratch("repository", file));
  }
  const git = (...args: string[]) => run(inScratch("repository"), "git", ...args);
  await git("init");
  await git("add", ".");
  await git("-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "--no-gpg-sign", "-m", "Snapshot");
  await run(inScratch("repository"), "npm", "ci", "--prefer-offline", "--no-audit", "--no-fund");
}, INSTALL_WITHIN_MS);

afterAll(() => scratch[Symbol.dispose]());

async function servesFrom(bin: string) {
  const options = { env, command: [join(bin, "spindrift")] };
  await using up = await startUp([cacheSite("wiki", { origins: [{ directory: "www" }] })], {
    ...options,
    files: { "www/index.html": "installed" },
  });
  const cwd = up.folder.path;
  const [, script] = /src="(.+?)"/.exec((await send(up.replica().admin, "/")).body);
  return {
    node: await run(cwd, "node", "--version"),
    body: (await send(up.replica().listeners.http, "/")).body,
    page: (await send(up.replica().admin, `/${script}`)).body,
    check: (await spindrift(["check", "-f", "."], { ...options, cwd })).stdout,
    status: (await spindrift(["status"], { ...options, cwd })).code,
    plugin: await run(cwd, join(bin, "kubectl-spindrift"), "--version"),
    exit: await up.stop(),
  };
}

const WORKING = {
  node: expect.stringMatching(/^v20\./),
  body: "installed",
  page: expect.stringContaining('from "./site.js"'),
  check: "CacheSite wiki is valid\n",
  status: 0,
  plugin: expect.stringMatching(/^\d+\.\d+\.\d+/),
  exit: 0,
};

test("installed from a git URL, it runs on Node 20", { timeout: INSTALL_WITHIN_MS }, async () => {
  await install(inScratch("from-git"), `git+file://${inScratch("repository")}`);
  expect(await servesFrom(inScratch("from-git/node_modules/.bin"))).toEqual(WORKING);
});

test("packed and installed globally, it runs on Node 20", { timeout: INSTALL_WITHIN_MS }, async () => {
  await run(inScratch("repository"), "npm", "pack", "--pack-destination", scratch.path);
  const tarball = readdirSync(scratch.path).find((name) => name.endsWith(".tgz"));
  await install(inScratch("global"), "--global", inScratch(tarball));
  expect(await servesFrom(inScratch("global/bin"))).toEqual(WORKING);

  const example = inScratch("global/lib/node_modules/spindrift/examples/directory");
  expect(await run(scratch.path, inScratch("global/bin/spindrift"), "render", "-f", example)).toContain(
    "kind: Deployment",
  );
});

test("in a fresh checkout on Node 20, npm start prints a request that misses and then hits", async () => {
  const example = inScratch("repository/examples/directory/site.yaml");
  writeFileSync(example, readFileSync(example, "utf8").replace("port: 8080", "port: 0"));
  const npm = spawn("npm", ["start"], {
    cwd: inScratch("repository"),
    env,
    detached: true,
    stdio: ["ignore", "pipe", "ignore"],
  });
  const closed = once(npm, "close");
  try {
    let url;
    for await (const line of createInterface(npm.stdout)) if ((url = /curl -i (\S+)/.exec(line)?.[1])) break;
    const cacheStatus = async () => (await send(new URL(url).host, "/")).cacheStatus;
    expect([await cacheStatus(), await cacheStatus()]).toEqual([
      expect.stringContaining("miss"),
      expect.stringContaining("hit"),
    ]);
  } finally {
    npm.stdout.resume();
    if (npm.exitCode === null) process.kill(-npm.pid, "SIGINT");
    await closed;
  }
});
