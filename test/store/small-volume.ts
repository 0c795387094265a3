/** Run with a 4 MiB file system at the given path. Prints the disk tier's status at each stage. */
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { keysOf, KIB, MIB, openStore } from "./setup.ts";
import { until } from "../harness/until.ts";

const [dataDir] = process.argv.slice(2);
await using subject = await openStore({ memory: "1Mi", disk: "6Mi" }, { dataDir });
const disk = () => subject.status().disk;
const pass = (holds) => until(() => (subject.clock.advance(1), holds()));
const stages = {};

const ballast = join(dataDir, "ballast");
writeFileSync(ballast, Buffer.alloc(4 * MIB));
subject.put("during");
await until(() => disk().state !== "ok");
stages.filledByAnother = { ...disk(), served: await subject.texts("during") };

rmSync(ballast);
await pass(() => disk().state === "ok" && disk().entries === 1);
stages.freed = disk();

await subject.restart();
for (const key of keysOf("k", 300)) {
  subject.put(key, 50 * KIB);
  await until(() => disk().queued === 0 || disk().state !== "ok");
  if (disk().state !== "ok") await pass(() => disk().state === "ok");
}
await subject.emptyMemory();
stages.filledByItself = { ...disk(), present: await subject.present(["k0", "k260", "k299"]) };
console.log(JSON.stringify(stages));
