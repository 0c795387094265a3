import { describe, expect, test } from "vitest";
import { entryOf, keysOf, KIB, MIB, openStore } from "./setup.ts";
import { until } from "../harness/until.ts";

describe.each([
  { tiers: "memory", disk: undefined },
  { tiers: "memory and disk", disk: "32Mi" },
])("a store of $tiers", ({ disk }) => {
  const open = (settings = {}) => openStore({ memory: "1Mi", disk, ...settings });

  test("shows an entry at once, as the object that was put", async () => {
    await using subject = await open();
    const entry = entryOf("a");
    expect(subject.store.put(entry, Infinity)).toEqual({ tier: "memory" });
    expect(subject.store.variants("a")[0]).toBe(entry);
    expect(entry).toEqual(entryOf("a"));
    expect(subject.store.variants("b")).toEqual([]);
    await subject.settle();
    expect(subject.store.load("a")).toBeUndefined();
    expect(subject.store.load("b")).toBeUndefined();
  });

  test("replaces by variant, lists the newest first, and leaves a list that it gave out alone", async () => {
    await using subject = await open();
    subject.put("a", "en 1", { variant: "en", receivedAtMs: 1 });
    subject.put("a", "fr", { variant: "fr", receivedAtMs: 2 });
    const before = subject.store.variants("a");
    subject.put("a", "en 2", { variant: "en", receivedAtMs: 3 });
    subject.put("a", "de", { variant: "de", receivedAtMs: 0 });
    expect(await subject.texts("a")).toEqual(["en 2", "fr", "de"]);
    expect(before.map(({ body }) => String(body))).toEqual(["fr", "en 1"]);
  });

  test("deletes an entry, but not its successor", async () => {
    await using subject = await open();
    const old = subject.put("a", "old");
    await subject.settle();
    const current = subject.put("a", "new");
    subject.store.delete(old);
    subject.store.delete(entryOf("a"));
    expect(await subject.texts("a")).toEqual(["new"]);
    await subject.settle();
    subject.store.delete(current);
    expect(await subject.texts("a")).toEqual([]);
    expect(subject.status().memory.bytesByUse).toMatchObject({ entries: 0, pinned: 0 });
  });

  test("refuses bodies outside the size limits, except small parts of larger ones", async () => {
    await using subject = await open({ minEntrySize: 100, maxEntrySize: "10Ki" });
    const put = (bytes, more?) => subject.store.put(entryOf("a", bytes, more), Infinity);
    expect(subject.store.maxEntryBytes).toBe(10 * KIB);
    expect(put(99)).toEqual({ tier: "none", reason: "too-small" });
    expect(put(10 * KIB + 1)).toEqual({ tier: "none", reason: "too-large" });
    expect([put(100), put(10 * KIB), put(0, { notes: "part 3" })]).toEqual(Array(3).fill({ tier: "memory" }));
  });

  test("drops the old entry when its successor is refused", async () => {
    await using subject = await open();
    subject.put("a", "old");
    await subject.settle();
    subject.put("a", MIB);
    expect(await subject.texts("a")).toEqual([]);
  });

  test("makes the least recently used variant give way at the cap", async () => {
    await using subject = await open({ maxVariants: 3 });
    const popular = subject.put("a", "popular", { variant: "popular" });
    for (const variant of keysOf("v", 20)) {
      subject.clock.advance(1);
      subject.store.touch(popular, subject.clock.nowMs(), Infinity);
      subject.put("a", variant, { variant });
      await subject.settle();
    }
    expect(await subject.texts("a")).toEqual(["v19", "v18", "popular"]);
  });

  test("never goes over its budget, and counts the overhead of empty entries", async () => {
    await using subject = await open();
    for (const key of keysOf("k", 4000)) {
      subject.put(key, 0);
      expect(subject.status().memory.bytes).toBeLessThanOrEqual(MIB);
    }
    expect(subject.status().memory.entries).toBeLessThan(1500);
    expect(subject.status().memory.entries).toBeGreaterThan(700);
  });

  test("evicts in the background from the high watermark to the low one", async () => {
    await using subject = await open({ watermarks: { low: 30, high: 60 } });
    await subject.fill(keysOf("a", 10), 50 * KIB);
    await new Promise(setImmediate);
    expect(subject.status().memory.entries).toBe(10);
    for (const key of keysOf("b", 3)) subject.put(key, 50 * KIB);
    expect(subject.status().memory.entries).toBe(13);
    await until(() => subject.status().memory.bytes <= 0.3 * MIB);
    expect(subject.status().memory.bytes).toBeGreaterThan(0.24 * MIB);
  });

  test("evicts for a reservation, refuses one that cannot fit, and takes the room back once", async () => {
    await using subject = await open();
    await subject.fill(keysOf("k", 8), 100 * KIB);
    const reservation = subject.store.reserve();
    expect(reservation.grow(2 * MIB)).toBe(false);
    expect(subject.status().memory.entries).toBe(8);
    expect(reservation.grow(950 * KIB)).toBe(true);
    expect(subject.status().memory.entries).toBe(0);
    expect(subject.store.put(entryOf("late", 100 * KIB), Infinity)).toEqual({ tier: "none", reason: "no-room" });
    reservation.release();
    reservation.release();
    expect(subject.status().memory.bytesByUse.fills).toBe(0);
  });

  test("keeps a pinned entry, and counts its body once until the last reader is done", async () => {
    await using subject = await open();
    const entry = subject.put("a", 100 * KIB);
    const readers = [subject.store.pin(entry), subject.store.pin(entry)];
    await subject.fill(keysOf("k", 30), 10 * KIB);
    await subject.emptyMemory();
    expect(subject.inMemory(["a"])).toEqual(["a"]);

    const revalidated = { ...entry, receivedAtMs: 3000 };
    subject.store.put(revalidated, Infinity);
    readers.push(subject.store.pin(revalidated));
    subject.store.delete(revalidated);
    for (const done of readers) {
      expect(subject.status().memory.bytesByUse.pinned).toBe(100 * KIB);
      done();
    }
    expect(subject.status().memory.bytesByUse.pinned).toBe(0);
  });

  test("removes an entry that goes unused, and each use puts that off", async () => {
    await using subject = await open();
    for (const key of ["used", "idle", "forgotten"]) subject.store.put(entryOf(key), 60_000);
    subject.put("lasting");
    await subject.settle();
    subject.clock.advance(59);
    await subject.use("used", 60_000);
    subject.clock.advance(1);
    expect(await subject.present(["used", "idle", "lasting"])).toEqual(["used", "lasting"]);
    await until(() => subject.status().memory.entries === 2);
    expect(await subject.present(["forgotten"])).toEqual([]);
  });

  test("loses nothing to a change of policy or a larger budget, and shrinks to a smaller one", async () => {
    await using subject = await open();
    const keys = keysOf("k", 60);
    await subject.fill(keys, 10 * KIB);
    const unpin = subject.store.pin(await subject.use("k7"));
    for (const eviction of ["GDSF", "LRU", "LFUDA", "S3FIFO"]) {
      await subject.configure({ memory: "2Mi", disk, eviction });
      await subject.use("k7");
      expect(subject.inMemory(keys)).toEqual(keys);
      expect(subject.status().eviction).toBe(eviction);
    }
    unpin();
    await subject.configure({ memory: "256Ki", disk });
    await until(() => subject.status().memory.bytes <= 256 * KIB);
    expect(subject.inMemory(keys)).toContain("k7");
  });

  test("lists each key once, the most used first", async () => {
    await using subject = await open();
    for (const key of ["a", "b", "c"]) subject.put(key);
    subject.put("a", "other", { variant: "other" });
    for (let use = 0; use < 4; use++) await subject.use("b");
    await subject.settle();
    expect(await Array.fromAsync(subject.store.keys())).toEqual(["b", "c", "a"]);
  });

  test("publishes what it holds and what it refused", async () => {
    await using subject = await open();
    subject.put("a");
    subject.put("b", MIB);
    const text = await subject.context.metrics.metrics();
    expect(text).toContain('spindrift_store_entries{tier="memory"} 1\n');
    expect(text).toContain('spindrift_store_capacity_bytes{tier="memory"} 1048576\n');
    expect(text).toContain('spindrift_store_puts_total{result="too-large"} 1\n');
    expect(await subject.context.metrics.metrics()).toContain('spindrift_store_puts_total{result="stored"} 1\n');
  });
});
