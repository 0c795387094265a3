import { existsSync } from "node:fs";
import { expect, test } from "vitest";
import { entryOf, keysOf, KIB, MIB, openStore } from "./setup.ts";
import { until } from "../harness/until.ts";

const SETTINGS = { memory: "1Mi", disk: "8Mi" };

test("the disk holds what memory cannot, and a clean stop writes all that waits", async () => {
  await using subject = await openStore(SETTINGS);
  const [keys, last] = [keysOf("k", 100), keysOf("last", 15)];
  await subject.fill(keys, 50 * KIB);
  for (const key of last) subject.put(key, 50 * KIB);
  expect(subject.status().memory.bytesByUse.pinned).toBeLessThan(MIB / 3);
  await subject.restart();
  for (const key of [...keys, ...last])
    expect((await subject.get(key))[0].body.equals(Buffer.alloc(50 * KIB, key))).toBe(true);
});

test("every field survives a restart, and scratch does not", async () => {
  await using subject = await openStore(SETTINGS);
  const fields = {
    variant: "accept-language=ja\n",
    url: "example.org/é?\u{1f30a}",
    tags: ["a b", '"', "\ud800"],
    status: 404,
    head: "X-Raw: \xff\x80\r\n",
    notes: "part\0",
    requestedAtMs: 1_700_000_000_000.25,
    receivedAtMs: 1_700_000_000_001,
    stamp: "r1:7,r2:9",
  };
  subject.put("key\0slice", Buffer.from([0, 255, 10]), { ...fields, checked: 9, view: {} });
  subject.put("empty", 0);
  await subject.restart();
  expect(await subject.get("key\0slice")).toEqual([entryOf("key\0slice", Buffer.from([0, 255, 10]), fields)]);
  expect(await subject.get("empty")).toEqual([entryOf("empty", 0)]);
});

test("variants in both tiers come back together, newest first, from one shared read", async () => {
  await using subject = await openStore({ ...SETTINGS, maxVariants: 3 });
  for (const variant of ["a", "b", "c"]) subject.put("k", variant, { variant });
  await subject.emptyMemory();
  subject.put("k", "d", { variant: "d" });
  const [first, second] = await Promise.all([subject.texts("k"), subject.texts("k")]);
  expect(first).toEqual(second);
  expect(first).toEqual(["d", "c", "b"]);
  expect(subject.status().disk.reads.hit).toBe(2);
  expect(subject.store.load("k")).toBeUndefined();
});

test("a deletion holds across a restart, whichever tier had the entry", async () => {
  await using subject = await openStore(SETTINGS);
  const [evicted, reloaded, replaced] = ["evicted", "reloaded", "replaced"].map((key) => subject.put(key));
  await subject.emptyMemory();
  subject.put("replaced", "successor");
  await subject.emptyMemory();
  await subject.get("reloaded");
  for (const entry of [evicted, reloaded, replaced, subject.put("unwritten")]) subject.store.delete(entry);
  await subject.restart();
  expect(await subject.present(["evicted", "reloaded", "unwritten"])).toEqual([]);
  expect(await subject.texts("replaced")).toEqual(["successor"]);
});

test("an entry that is replaced or deleted while it is being read stays gone", async () => {
  await using subject = await openStore(SETTINGS);
  const doomed = subject.put("deleted");
  subject.put("replaced", "old");
  await subject.emptyMemory();
  const reads = [subject.texts("deleted"), subject.texts("replaced")];
  subject.store.delete(doomed);
  subject.put("replaced", "new");
  expect(await Promise.all(reads)).toEqual([[], ["new"]]);
});

test("an entry that finds no room in memory misses, and is still there later", async () => {
  await using subject = await openStore(SETTINGS);
  subject.put("a", 100 * KIB);
  await subject.emptyMemory();
  const reservation = subject.store.reserve();
  reservation.grow(950 * KIB);
  expect(await subject.present(["a"])).toEqual([]);
  reservation.release();
  expect(await subject.present(["a"])).toEqual(["a"]);
});

test("time unused is counted on the disk and across restarts, from the last use", async () => {
  await using subject = await openStore(SETTINGS);
  for (const key of ["used", "idle", "forgotten"]) subject.store.put(entryOf(key), 60_000);
  await subject.settle();
  subject.clock.advance(50);
  await subject.use("used", 60_000);
  await subject.restart();
  subject.clock.advance(50);
  expect(await subject.present(["used", "idle"])).toEqual(["used"]);
  await until(() => subject.status().disk.entries === 1);
  await subject.emptyMemory();
  subject.clock.advance(10);
  expect(await subject.present(["used"])).toEqual([]);
});

test.each([10 * KIB, 100 * KIB])(
  "a full tier drops its oldest entries of %i bytes but keeps those in use",
  async (bytes) => {
    await using subject = await openStore({ memory: "1Mi", disk: "3Mi" });
    const batch = Math.floor(MIB / bytes / 2);
    await subject.fill(["unused", "popular"], bytes);
    for (let round = 0; round < 15; round++) {
      await subject.fill(keysOf(`${round}-`, batch), bytes);
      expect(await subject.use("popular")).toBeDefined();
      await subject.emptyMemory();
      expect(subject.bytesOnDisk()).toBeLessThanOrEqual(3 * MIB);
    }
    expect(subject.bytesOnDisk()).toBeGreaterThan(2.4 * MIB);
    expect(await subject.present(["unused", "0-0", "14-0"])).toEqual(["14-0"]);
  },
);

test("rewriting a few entries over and over does not push out the others", async () => {
  await using subject = await openStore({ memory: "1Mi", disk: "2Mi" });
  const quiet = keysOf("quiet", 30);
  for (const key of quiet) {
    await subject.fill([key], 10 * KIB);
    await subject.fill(["busy"], 10 * KIB);
  }
  await subject.emptyMemory();
  for (let round = 0; round < 250; round++) {
    subject.put(`small${round}`);
    await subject.fill(["busy"], 20 * KIB);
  }
  expect(await subject.present(quiet)).toEqual(quiet);
});

test("the index counts against memory and takes at most a quarter of it", async () => {
  await using subject = await openStore({ memory: "256Ki", disk: "1Gi" });
  await subject.fill(keysOf("k", 4000), 1);
  const { memory, disk } = subject.status();
  expect(memory.bytesByUse.index).toBeLessThanOrEqual(64 * KIB);
  expect(memory.bytesByUse.index).toBeGreaterThan(disk.entries * 29);
  expect(disk.entries).toBeGreaterThan(1400);
  expect(await subject.present(["k0", "k3000"])).toEqual(["k3000"]);
  await subject.restart({ next: { memory: "64Ki", disk: "1Gi" } });
  await until(() => subject.status().memory.bytesByUse.index <= 16 * KIB);
  expect(await subject.present(["k3000", "k3999"])).toEqual(["k3999"]);
});

test("a disk can be added, resized and taken away while the store runs", async () => {
  await using subject = await openStore({ memory: "1Mi" });
  subject.put("early");
  await subject.configure(SETTINGS);
  await subject.fill(keysOf("k", 100), 50 * KIB);
  await subject.emptyMemory();
  await subject.configure({ memory: "1Mi", disk: "16Mi" });
  expect(await subject.present(["early", "k0"])).toEqual(["early", "k0"]);
  await subject.configure({ memory: "1Mi", disk: "2Mi" });
  await until(() => subject.bytesOnDisk() <= 2 * MIB);
  expect(await subject.present(["k1", "k99"])).toEqual(["k99"]);
  await subject.configure({ memory: "1Mi" });
  await until(() => !existsSync(subject.folder));
  expect(await subject.present(["k98", "k99"])).toEqual(["k99"]);
  expect(subject.status().memory.bytesByUse).toMatchObject({ index: 0, pinned: 0 });
});

test("a run with no disk leaves nothing for a later run to mistake for current", async () => {
  await using subject = await openStore(SETTINGS);
  subject.put("a", "old");
  await subject.restart({ next: { memory: "1Mi" } });
  subject.put("a", "new");
  await subject.restart({ next: SETTINGS });
  expect(await subject.texts("a")).toEqual([]);
});

test("keys come from memory first and then from the disk, each once", async () => {
  await using subject = await openStore(SETTINGS);
  const long = "x".repeat(5000);
  for (const key of ["a", "b", long]) subject.put(key);
  subject.put("a", "other", { variant: "other" });
  await subject.restart();
  await subject.use("b");
  expect(await Array.fromAsync(subject.store.keys())).toEqual(["b", "a", long]);
});

/** Memory is full of others, and the variants of "k" are on the disk alone. */
async function crowdedOut(variants = [""]) {
  const subject = await openStore({ ...SETTINGS, eviction: "LRU" });
  const stored = variants.map((variant) => subject.put("k", 100 * KIB, { variant }));
  await subject.emptyMemory();
  await subject.fill(keysOf("other", 17), 50 * KIB);
  return Object.assign(subject, { stored });
}

test("a full memory takes an entry back from the disk only when it is read a second time", async () => {
  await using subject = await crowdedOut();
  expect((await subject.use("k")).body).toEqual(subject.stored[0].body);
  expect(subject.inMemory(["k"])).toEqual([]);
  expect(subject.status().memory.bytesByUse.pinned).toBe(0);
  await subject.use("k");
  expect(subject.inMemory(["k"])).toEqual(["k"]);
  expect(subject.status().disk.reads.hit).toBe(2);
});

test.each([1, 32])("a scan of the disk by %i readers leaves memory to those that it had", async (readers) => {
  await using subject = await openStore({ memory: "4Mi", disk: "64Mi", eviction: "LRU" });
  const [cold, hot] = [keysOf("cold", 1024), keysOf("hot", 150)];
  await subject.fill([...cold, ...keysOf("lukewarm", 100), ...hot], 16 * KIB);
  for (let at = 0; at < cold.length; at += readers) {
    expect(await Promise.all(cold.slice(at, at + readers).map((key) => subject.use(key)))).not.toContain(undefined);
  }
  expect([subject.inMemory(hot), subject.inMemory(cold)]).toEqual([hot, []]);
});

test("small entries that are read in turn all get into a memory that is full of large ones", async () => {
  await using subject = await openStore({ ...SETTINGS, eviction: "LRU" });
  const small = keysOf("small", 100);
  await subject.fill(small, 100);
  await subject.fill(keysOf("large", 12), 100 * KIB);
  expect(subject.inMemory(small)).toEqual([]);
  for (const key of [...small, ...small]) await subject.use(key);
  expect(subject.inMemory(small)).toEqual(small);
});

test("all the variants of a key get into memory on its second read", async () => {
  await using subject = await crowdedOut(["a", "b", "c"]);
  await subject.get("k");
  await subject.get("k");
  expect(subject.store.variants("k")).toHaveLength(3);
});

test("an entry that only passed through memory can be deleted", async () => {
  await using subject = await crowdedOut();
  subject.store.delete(await subject.use("k"));
  expect(await subject.get("k")).toEqual([]);
  await subject.restart();
  expect(await subject.get("k")).toEqual([]);
});

test("variants that pass through come in order with those in memory", async () => {
  await using subject = await crowdedOut(["a", "b"]);
  subject.put("k", "c", { variant: "c", receivedAtMs: 1500 });
  expect((await subject.get("k")).map(({ variant }) => variant)).toEqual(["b", "a", "c"]);
  expect(subject.store.variants("k")).toHaveLength(1);
});
