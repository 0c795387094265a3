import { copyFileSync, cpSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import { expect, test } from "vitest";
import { effort } from "../fuzz/damage.ts";
import { entryOf, keysOf, openStore, randomOf } from "./setup.ts";

const SETTINGS = { memory: "1Mi", disk: "1Mi" };

function edit(path, change: (bytes: Buffer) => unknown) {
  const bytes = readFileSync(path);
  change(bytes);
  writeFileSync(path, bytes);
}

// Never write this fixture again: it stands for the disks that users already have.
test("a folder in format 1 opens", async () => {
  await using subject = await openStore(SETTINGS);
  const meanwhile = () => cpSync(join(import.meta.dirname, "format-1"), subject.folder, { recursive: true });
  await subject.restart({ meanwhile });
  expect(await subject.get("example.org/page")).toEqual([
    entryOf("example.org/page", "bonjour", { variant: "fr", tags: ["pages", "é"], receivedAtMs: 3000 }),
    entryOf("example.org/page", "hello", { variant: "en" }),
  ]);
  expect(await subject.get("example.org/video")).toEqual([entryOf("example.org/video", 0, { notes: "part" })]);
  expect(await subject.texts("example.org/replaced")).toEqual(["second"]);
  expect(await subject.present(["example.org/deleted", "example.org/unused"])).toEqual([]);
});

test("a segment of another version is discarded, with a warning", async () => {
  await using subject = await openStore(SETTINGS);
  subject.put("a");
  const meanwhile = () =>
    edit(subject.paths(".index")[0], (bytes) => {
      bytes.writeUInt32LE(2, 8);
      bytes.writeUInt32LE(crc32(bytes.subarray(0, 28)), 28);
    });
  await subject.restart({ meanwhile });
  expect(await subject.present(["a"])).toEqual([]);
  expect(subject.paths()).toEqual([]);
  expect(subject.context.logs.at(-1).msg).toContain("another format");
});

test("a torn write and a flipped bit each cost one entry, and no predecessor takes its place", async () => {
  await using subject = await openStore(SETTINGS);
  await subject.fill(["flipped", "torn", "whole"], 10);
  subject.put("flipped", "flip me");
  subject.put("torn", "tear me");
  await subject.restart({
    meanwhile() {
      const [path] = subject.paths(".records");
      edit(path, (bytes) => (bytes[bytes.indexOf("flip me")] ^= 1));
      truncateSync(path, statSync(path).size - 1);
    },
  });
  expect(await subject.present(["flipped", "torn", "whole"])).toEqual(["whole"]);
  expect(subject.status().disk).toMatchObject({ state: "ok", entries: 1, reads: { damaged: 1 } });
});

test("of two rows for one entry, as a crash while it is moved leaves, a deletion ends both", async () => {
  await using subject = await openStore(SETTINGS);
  subject.put("a");
  await subject.restart({
    meanwhile: () => subject.paths().forEach((path) => copyFileSync(path, path.replace(/1\.(\w+)$/, "2.$1"))),
  });
  expect(await subject.texts("a")).toEqual(["a"]);
  subject.store.delete((await subject.get("a"))[0]);
  await subject.restart();
  expect(await subject.texts("a")).toEqual([]);
});

const DAMAGE = [
  (path, pick) => edit(path, (bytes) => (bytes[pick(bytes.length)] ^= 1 << pick(8))),
  (path, pick) =>
    edit(path, (bytes) =>
      bytes
        .subarray(pick(bytes.length))
        .subarray(0, pick(64))
        .fill(pick(2) * 255),
    ),
  (path, pick) => edit(path, (bytes) => bytes.copyWithin(pick(bytes.length / 8) * 8, pick(bytes.length / 8) * 8)),
  (path, pick) => truncateSync(path, pick(statSync(path).size * 1.5)),
  (path) => rmSync(path),
];

const { seed: firstSeed, numRuns } = effort(12);
const seeds = Array.from({ length: numRuns }, (_, run) => firstSeed + run);

test.each(seeds)("random damage gives the right entry or a miss, and spares other segments (seed %i)", async (seed) => {
  const random = randomOf(seed);
  const pick = (below) => Math.floor(random() * below);
  await using subject = await openStore(SETTINGS);
  const keys = keysOf("k", 60);
  const latest = new Map();
  for (let step = 0; step < 150; step++) {
    const entry = subject.put(keys[pick(keys.length)], Buffer.alloc(pick(3000), `${step},`), { notes: `${step}` });
    latest.set(entry.key, entry);
    if (pick(8) === 0 && latest.delete(entry.key)) subject.store.delete(entry);
    if (step % 30 === 29) await subject.settle();
  }
  const spared = [];
  await subject.restart({
    meanwhile() {
      const hit = new Set(Array.from({ length: 3 }, () => subject.paths()[pick(subject.paths().length)]));
      for (const path of subject.paths(".records")) {
        if (!hit.has(path) && !hit.has(path.replace(/records$/, "index"))) spared.push(readFileSync(path, "latin1"));
      }
      for (const path of hit) DAMAGE[pick(DAMAGE.length)](path, pick);
    },
  });
  expect(keys).toEqual(expect.arrayContaining(await Array.fromAsync(subject.store.keys())));
  for (const key of keys) {
    const [found] = await subject.get(key);
    const expected = latest.get(key);
    if (found || (expected && spared.some((text) => text.includes(`"${expected.notes}",1000`)))) {
      expect({ ...found, body: String(found.body) }).toEqual({ ...expected, body: String(expected?.body) });
    }
  }
  await subject.fill(["after"], 10);
  await subject.emptyMemory();
  expect(await subject.present(["after"])).toEqual(["after"]);
});
