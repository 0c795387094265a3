/** Prints, for entries of several shapes, what the store counts and what the heap and its buffers really hold. */
import { entryOf, openStore } from "./setup.ts";

const ENTRIES = 8200;
const fromLarge = (text) => `${text}${" ".repeat(4000)}`.toLowerCase().slice(0, text.length);

const SHAPES = {
  empty: (key) => entryOf(key, 0),
  tiny: (key) => entryOf(key, 100, { tags: [`${key}a`, `${key}b`], variant: `${key}v`, url: `${key}u` }),
  wide: (key) => entryOf(key, 0, { notes: `${key}${"海".repeat(500)}` }),
  sliced: (key) => ({
    ...entryOf(fromLarge(key), 0, { url: fromLarge(`${key}u`), head: fromLarge(`${key}h`), tags: [fromLarge(key)] }),
    body: Buffer.alloc(4000).subarray(0, 100),
  }),
};

function heldBytes() {
  gc();
  gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

const weights = {};
const open = [];
for (const [shape, make] of Object.entries(SHAPES)) {
  const subject = await openStore({ memory: "1Gi", eviction: "GDSF" });
  open.push(subject);
  const before = heldBytes();
  for (let index = 0; index < ENTRIES; index++) {
    const entry = make(`example.org/some/path/${index}`);
    subject.store.put({ ...entry, requestedAtMs: Date.now(), receivedAtMs: Date.now() }, 1e10 + index);
  }
  weights[shape] = { real: (heldBytes() - before) / ENTRIES, counted: subject.status().memory.bytes / ENTRIES };
}
for (const subject of open) await subject[Symbol.asyncDispose]();
console.log(JSON.stringify(weights));
