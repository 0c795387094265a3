import { expect, test } from "vitest";
import { entryOf, KIB, MIB, openStore, randomOf } from "./setup.ts";

test.each(["S3FIFO", "LRU", "GDSF", "LFUDA"].entries().toArray())(
  "random work on crowded tiers never shows a stale entry or loses count of a byte (seed %i, %s)",
  async (seed, eviction) => {
    const random = randomOf(seed + 1);
    const pick = (below) => Math.floor(random() * below);
    await using subject = await openStore({ memory: "256Ki", disk: "1Mi", eviction, maxVariants: 2 });
    const latest = new Map<string, string>();
    const held: (() => void)[] = [];
    const checks = [];

    async function check(key) {
      const entries = await subject.get(key);
      for (const entry of entries) {
        expect(entry.notes).toBe(latest.get(`${key} ${entry.variant}`));
        expect(entry.body.equals(Buffer.alloc(entry.body.length, entry.notes))).toBe(true);
        subject.store.touch(entry, subject.clock.nowMs(), Infinity);
        if (pick(10) === 0) held.push(subject.store.pin(entry));
      }
      if (entries.length === 0 || pick(8) > 0) return;
      await new Promise(setImmediate);
      const [entry] = entries;
      if (latest.get(`${key} ${entry.variant}`) === entry.notes) latest.delete(`${key} ${entry.variant}`);
      subject.store.delete(entry);
    }

    for (let step = 0; step < 700; step++) {
      const [key, variant, notes] = [`k${pick(70)}`, `v${pick(3)}`, `${step},`];
      await Promise.race([checks.at(-1), new Promise(setImmediate)]);
      if (pick(2) === 0) checks.push(check(key));
      else {
        await new Promise(setImmediate);
        latest.set(`${key} ${variant}`, notes);
        subject.store.put(entryOf(key, Buffer.alloc(pick(24 * KIB), notes), { variant, notes }), Infinity);
      }
      while (held.length > 3) held.shift()();
      if (step % 20 === 0) await subject.settle();
      if (step % 400 === 399) {
        await Promise.all(checks);
        await subject.restart();
      }
      expect(subject.status().disk.bytes).toBeLessThanOrEqual(MIB);
    }
    await Promise.all(checks);
    for (const unpin of held) unpin();
    expect(subject.status().disk).toMatchObject({ errors: 0, reads: { damaged: 0 } });
    expect(subject.status().disk.reads.hit).toBeGreaterThan(0);
    await subject.configure({ memory: "256Ki", eviction });
    await expect.poll(() => subject.status().memory.bytesByUse.pinned, { timeout: 50_000 }).toBe(0);
    await subject.emptyMemory();
    expect(subject.status().memory).toMatchObject({ entries: 0, bytes: 0 });
  },
);
