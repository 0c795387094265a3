/** How soon a real replica is ready, and hits, with a million entries on its disk. */
import { globSync } from "node:fs";
import { dirname, join } from "node:path";
import { send } from "../harness/client.ts";
import { startOrigin } from "../harness/origin.ts";
import { cacheSite, scratchFolder, startUp } from "../harness/up.ts";
import { keysOf, openStore } from "../store/setup.ts";

const STORE = { memory: "256Mi", disk: "10Gi" };
const TARGET_MS = 5000;

export async function run({ quick }: { quick: boolean }): Promise<void> {
  const entries = quick ? 20_000 : 1_000_000;
  await using origin = await startOrigin();
  origin.answer("/first", "stored before all the others", { maxAge: 86_400 });
  using folder = scratchFolder();
  const resources = [cacheSite("bench", { hosts: ["example.org"], origins: [{ url: origin.url }], store: STORE })];

  async function start(label: string, signal: NodeJS.Signals) {
    const startedMs = performance.now();
    await using up = await startUp(resources, { folder, args: ["--data-dir", ".data"] });
    const tookMs = performance.now() - startedMs;
    const { listeners, admin, pid } = up.replica();
    const metrics = await (await fetch(`http://${admin}/metrics`)).text();
    const [, onDisk] = /^spindrift_store_entries\{tier="disk"\} (\d+)/m.exec(metrics);
    const [, indexBytes] = /^spindrift_store_memory_bytes\{use="index"\} (\d+)/m.exec(metrics);
    const asked = origin.requests.length;
    await send(listeners.http, "/first", { headers: { Host: "example.org" } });
    const cells = [label, onDisk, (indexBytes / 2 ** 20).toFixed(1), origin.requests.length > asked ? "miss" : "hit"];
    console.log(`| ${cells.join(" | ")} | ${Math.round(tookMs)} | ${tookMs < TARGET_MS ? "met" : "MISSED"} |`);
    if (signal === "SIGKILL") process.kill(pid, signal);
  }

  console.log("The time is that of `spindrift up` as a whole, with the index files in the page cache.\n");
  console.log(`| start | entries on disk | index, MiB | first request | ms to ready | under ${TARGET_MS} ms |`);
  console.log(`${"|---".repeat(6)}|`);
  await start("empty", "SIGTERM");
  {
    const [tier] = globSync(join(folder.path, ".data/**/*.index"));
    await using subject = await openStore(STORE, { dataDir: dirname(dirname(tier)) });
    for (let done = 0; done < entries; done += 5000) {
      for (const key of keysOf(`http://example.org/${done}/`, 5000)) subject.put(key, 100);
      await subject.settle();
    }
  }
  await start("after a clean stop", "SIGKILL");
  await start("after kill -9", "SIGTERM");
}
