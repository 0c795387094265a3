/** Rewrites a few keys without pause until it is killed, and reports each step on stdout before taking the next. */
import { writeSync } from "node:fs";
import { keysOf, openStore, randomOf } from "./setup.ts";

const [dataDir, run] = process.argv.slice(2);
const subject = await openStore({ memory: "2Mi", disk: "6Mi" }, { dataDir });
const random = randomOf(Number(run));
await subject.fill(keysOf(`steady-${run}-`, 20), 1000);
for (let step = Number(run) * 1e6; ; step++) {
  const key = `busy${Math.floor(random() * 30)}`;
  const entry = subject.put(key, Buffer.alloc(random() * 60_000, `${step},`), { notes: String(step) });
  const deleted = random() < 0.2;
  if (deleted) subject.store.delete(entry);
  writeSync(1, `${key} ${deleted ? step + 1 : step}\n`);
  await (step % 8 === 0 ? subject.settle() : new Promise(setImmediate));
}
