import assert from "node:assert/strict";
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { send } from "../../harness/client.ts";
import { scratchFolder } from "../../harness/up.ts";
import type { Build } from "../builds.ts";
import { type Client, eventually, HOST, reaches, runSites, startPages } from "../rig.ts";
import { readJournal } from "./formats.ts";
import { FILES, homeSite, loneSites, PAGES, secrets, tokyoSite, vaultSite } from "./sites.ts";

async function fill(client: Client, path: string, headers = {}) {
  const { status, cacheStatus } = await client.get(path, headers);
  assert(status < 300, `${path}: ${status} ${cacheStatus}`);
}

const purgeManyTags = (client: Client) => client.purge({ tags: Array(10_000).fill("x") });

/** Purges tags until the journal starts a new file, which it does when one holds as much as the log keeps. */
async function rotateJournal(client: Client, file: string) {
  const firstLine = () => readFileSync(file, "latin1").split("\n", 1)[0];
  const before = firstLine();
  for (let round = 0; firstLine() === before; round++) {
    assert(round < 100, "the purge journal never started a new file");
    await purgeManyTags(client);
  }
}

async function writeLoneSites(build: Build, folder) {
  using origin = await startPages(PAGES);
  await using up = await runSites(build, loneSites(origin.url), { folder, files: FILES });
  const [solo, busy] = [up.client("solo"), up.client("busy")];
  const data = join(folder.path, "data/default");

  // A purge of everything also covers all earlier entries, so the strongest comes first.
  await fill(solo, "/hard/everything");
  await solo.purge({ everything: true });
  await fill(solo, "/doubted");
  // A replica that starts to watch a directory has every copy revalidated.
  await up.edit(
    loneSites(origin.url, { strategy: "Invalidate" }, [{ directory: "www", match: { paths: ["/files/*"] } }]),
  );
  await eventually(() => assert.match(JSON.stringify(readJournal(`${data}/solo-cache/0/purges/current.log`)), /doubt/));
  await up.edit(loneSites(origin.url));
  await fill(solo, "/soft/everything");
  await solo.purge({ everything: true, soft: true });

  for (const effect of ["hard", "soft"]) {
    for (const page of ["url", "path", "prefix/a", "any-prefix/a", "tag"]) await fill(solo, `/${effect}/${page}`);
    await solo.purge({
      urls: [`http://${HOST}/${effect}/url`, `/${effect}/path`],
      prefixes: [`http://${HOST}/${effect}/prefix/`, `/${effect}/any-prefix/`],
      tags: [`${effect}-tag`],
      soft: effect === "soft",
    });
  }
  await fill(solo, "/hard/prefix/later");

  for (const path of ["/plain", "/anonymous", "/stripped", "/sliced"]) await fill(solo, path);
  await fill(solo, "/authorized", { authorization: "Bearer token" });
  await fill(solo, "/canary", { "x-canary": "yes" });
  await fill(solo, "/fragment", { range: "bytes=10-19" });
  await fill(solo, "/keyed?b=2&a=1", { "x-device": "phone", cookie: "theme=dark" });
  for (const language of ["de", "fr"]) await fill(solo, "/varied", { "accept-language": language });
  await fill(solo, "/compressed");
  await eventually(async () => {
    const { headers } = await solo.get("/compressed", { "accept-encoding": "gzip" });
    assert.equal(headers["content-encoding"], "gzip");
  });

  await fill(busy, "/before-gap");
  await rotateJournal(busy, `${data}/busy-cache/0/purges/current.log`);
  // The first purges in a full file no longer fit in the log when that file is read.
  for (let round = 0; round < 5; round++) await purgeManyTags(busy);
  await fill(busy, "/purged-in-previous");
  await busy.purge({ urls: ["/purged-in-previous"] });
  await rotateJournal(busy, `${data}/busy-cache/0/purges/current.log`);
  await fill(busy, "/after-gap");

  // A runner that stops in good order removes its record. One that is killed leaves it.
  const record = readFileSync(`${data}/solo-cache/running.json`);
  await up.stop();
  writeFileSync(`${data}/solo-cache/running.json`, record);
}

async function writeLinkedSites(build: Build, folder) {
  let isWithdrawn = false;
  using origin = await startPages({
    ...PAGES,
    "/withdrawn": (_request, response) => (isWithdrawn ? void response.writeHead(500).end() : {}),
  });
  const atHome = [...secrets, ...homeSite(origin.url)];
  await using up = await runSites(build, atHome, { folder, files: FILES });
  const [home, tokyo, vault] = ["home", "tokyo", "vault"].map((name) => up.client(name));
  const pool = [home, up.client("home", 1)];
  for (const replica of pool) await replica.settled(2);
  for (const path of ["/kept", "/files/a.txt"]) await fill(home, path);
  await fill(home, "/varied", { "accept-language": "fr" });

  const { http } = home.locate().listeners;
  await up.edit([...atHome, tokyoSite(http), vaultSite(http)]);
  await Promise.all([tokyo.settled(), vault.settled()]);
  const copy = async () => (await vault.status()).replicaOf.backup;
  await reaches(copy, { state: "Complete", documents: 8 });

  // A Backup does not copy this page, so nothing fetches it again after the purge.
  for (const replica of [...pool, tokyo]) await fill(replica, "/authorized", { authorization: "Bearer token" });
  for (const path of ["/kept", "/files/a.txt", "/withdrawn"]) await fill(tokyo, path);
  await tokyo.purge({ urls: ["/authorized"] });
  isWithdrawn = true;
  await home.purge({ urls: ["/withdrawn"] });
  await reaches(copy, { documents: 7 });
  await reaches(tokyo.status, { replicaOf: { accessLog: { shipped: 4 } } });

  // A replica forgets a peer that leaves before it does, so the first is stopped while `up` cannot start it again.
  const { pid, admin } = home.locate();
  process.kill(up.pid, "SIGSTOP");
  try {
    process.kill(pid, "SIGTERM");
    await eventually(() => assert.rejects(send(admin, "/healthz")));
  } finally {
    const stopping = up.stop();
    process.kill(up.pid, "SIGCONT");
    await stopping;
  }
}

/** Has a build's `spindrift up` write the data folders `lone` and `linked` in `destination`. */
export async function writeData(build: Build, destination: string) {
  using lone = scratchFolder();
  using linked = scratchFolder();
  await writeLoneSites(build, lone);
  await writeLinkedSites(build, linked);
  for (const [name, { path }] of Object.entries({ lone, linked })) {
    cpSync(join(path, "data"), join(destination, name), { recursive: true });
  }
}
