import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { startSites } from "../harness/sites.ts";
import { scratchFolder } from "../harness/up.ts";
import { until } from "../harness/until.ts";

/** A home that serves `www`, and a remote. With no heartbeat, only the watch can end a copy. */
async function startWatched(files: Record<string, string>, prepare = (_tree) => {}) {
  const folder = scratchFolder();
  const at = (path: string) => join(folder.path, path);
  const tree = {
    at,
    write(path: string, text: string) {
      mkdirSync(dirname(at(path)), { recursive: true });
      writeFileSync(at(path), text);
    },
    link(path: string, target: string) {
      symlinkSync(target, at(`${path}.new`));
      renameSync(at(`${path}.new`), at(path));
    },
  };
  for (const [path, text] of Object.entries(files)) tree.write(path, text);
  prepare(tree);
  const policy = {
    strategy: "Invalidate",
    heartbeat: { interval: "never" },
    negativeCaching: [{ statuses: [404], ttl: "1h" }],
  };
  const sites = await startSites({ home: { policy, site: { origins: [{ directory: at("www") }] } } });
  const get = async (target: string) => (await sites.remote.get(target)).body;
  return {
    ...tree,
    sites,
    get,
    becomes: (target: string, text: string) => until(async () => (await get(target)) === text),
    async [Symbol.asyncDispose]() {
      await sites[Symbol.asyncDispose]();
      folder[Symbol.dispose]();
    },
  };
}

test("an edit ends the remote's copies of that file, under every spelling, and no other's", async () => {
  await using site = await startWatched({
    "www/docs/index.html": "old",
    "www/é 100%.txt": "old",
    "www/docs/other": "same",
  });
  const targets = ["/docs/", "/docs/?a=1", "/docs/index.html", "/docs/index.html?v=2", "/%C3%A9%20100%25.txt"];
  for (const target of [...targets, "/docs/other"]) await site.get(target);
  site.write("www/docs/index.html", "new");
  site.write("www/é 100%.txt", "new");
  for (const target of targets) await site.becomes(target, "new");
  expect((await site.sites.remote.get("/docs/other")).cacheStatus).toBe("spindrift; hit");
});

test("files in a new folder appear, change and go", async () => {
  await using site = await startWatched({ "www/index.html": "" });
  expect(await site.get("/a/b/page")).toBe("Not Found\n");
  site.write("www/a/b/page", "one");
  await site.becomes("/a/b/page", "one");
  site.write("www/a/b/page", "two");
  await site.becomes("/a/b/page", "two");
  rmSync(site.at("www/a"), { recursive: true });
  await site.becomes("/a/b/page", "Not Found\n");
});

test("a root that is a link is followed when it is switched", async () => {
  await using site = await startWatched({ "v1/page": "one", "v2/page": "two" }, (tree) => tree.link("www", "v1"));
  expect(await site.get("/page")).toBe("one");
  site.link("www", "v2");
  await site.becomes("/page", "two");
  site.write("v2/page", "three");
  await site.becomes("/page", "three");
});

test("a ConfigMap's volume is followed when the kubelet updates it", async () => {
  await using site = await startWatched({ "www/..2026_01_01_a/page": "one" }, (tree) => {
    tree.link("www/..data", "..2026_01_01_a");
    tree.link("www/page", "..data/page");
  });
  expect(await site.get("/page")).toBe("one");
  site.write("www/..2026_01_02_b/page", "two");
  site.link("www/..data", "..2026_01_02_b");
  await site.becomes("/page", "two");
});

test("what changed while the home was not running is noticed when it starts", async () => {
  await using site = await startWatched({ "www/page": "old" });
  expect(await site.get("/page")).toBe("old");
  const [replica] = site.sites.home.replicas;
  await replica.stop();
  site.write("www/page", "new");
  await site.sites.home.add(replica);
  await site.becomes("/page", "new");
});
