import { expect, test, vi } from "vitest";
import { siteMemoryLimitBytes } from "../../crds/pod-layout.ts";
import { intake } from "../../sidecar/runtime/intake.ts";
import { MemoryBudget } from "../../sidecar/store/memory/budget.ts";
import { MemoryGovernor } from "../../sidecar/store/memory/governor.ts";
import { TestClock } from "../harness/context.ts";
import { MIB } from "./setup.ts";

const MEMORY = 256 * MIB;
const LIMIT = siteMemoryLimitBytes(MEMORY);

/** Listens to the intake until the result is disposed of. */
function onStep(listener) {
  intake.on("step", listener);
  return Object.assign(listener, { [Symbol.dispose]: () => void intake.off("step", listener) });
}

/** A process whose store is full, and gives up at once what is withheld from it. */
function governed({ leavesGarbage = false, memory = MEMORY } = {}) {
  const clock = new TestClock();
  const budget = new MemoryBudget(() => {});
  const process = {
    otherBytes: 100 * MIB,
    garbageBytes: 0,
    youngBytes: 0,
    collections: 0,
    residentBytes: () => process.otherBytes + process.garbageBytes + process.youngBytes + budget.reservedBytes,
    collectYoungGarbage: () => void (process.youngBytes = 0),
    collectGarbage() {
      process.garbageBytes = process.youngBytes = 0;
      process.collections++;
    },
  };
  const governor = new MemoryGovernor(budget, process, clock);
  function run(seconds: number) {
    for (let step = 0; step < seconds * 100; step++) {
      const evicted = budget.reservedBytes + budget.withheldBytes - memory;
      budget.reservedBytes -= evicted;
      if (leavesGarbage && evicted > 0) process.garbageBytes += evicted;
      clock.advance(0.01);
      governor.check(memory);
    }
  }
  return { budget, process, run, [Symbol.dispose]: () => budget.close() };
}

test("a process well under its limit is left alone", () => {
  using subject = governed();
  subject.run(5);
  expect([subject.process.collections, subject.budget.withheldBytes]).toEqual([0, 0]);
});

test("garbage near the limit is collected, and costs no entries", () => {
  using subject = governed();
  subject.process.garbageBytes = LIMIT - 360 * MIB;
  subject.run(1);
  expect([subject.process.collections, subject.budget.withheldBytes]).toEqual([1, 0]);
});

test("memory that connections hold is taken from the store, and given back when they leave", () => {
  using subject = governed();
  subject.process.otherBytes = 300 * MIB;
  subject.run(5);
  expect(subject.process.residentBytes()).toBeLessThan(LIMIT);
  expect(subject.budget.withheldBytes).toBeGreaterThan(0);

  subject.process.otherBytes = 100 * MIB;
  subject.run(5);
  expect(subject.budget.withheldBytes).toBe(0);
});

test("what is evicted to make room is freed too, though the process grows no further", () => {
  using subject = governed({ leavesGarbage: true });
  subject.process.otherBytes = 240 * MIB;
  subject.run(2);
  expect(subject.process.residentBytes()).toBeLessThan(440 * MIB);
});

test("a process that cannot shrink keeps a quarter of its store, and is not collected over and over", () => {
  using subject = governed();
  subject.process.otherBytes = 2 * LIMIT;
  subject.run(60);
  expect(subject.budget.withheldBytes).toBe(0.75 * MEMORY);
  expect(subject.process.collections).toBe(7);
});

test("the store comes back when the connections that exhausted it have left only garbage", () => {
  using subject = governed();
  subject.process.otherBytes = 420 * MIB;
  subject.run(600);
  expect(subject.budget.exhausted).toBe(true);
  subject.process.otherBytes -= 320 * MIB;
  subject.process.garbageBytes += 320 * MIB;
  subject.run(20);
  expect([subject.budget.exhausted, subject.budget.withheldBytes]).toEqual([false, 0]);
});

test("the budget is exhausted only while withholding is not enough", () => {
  using subject = governed();
  const states = [300, 420, 100].map((mebibytes) => {
    subject.process.otherBytes = mebibytes * MIB;
    subject.run(5);
    return subject.budget.exhausted;
  });
  expect(states).toEqual([false, true, false]);
});

test("bodies that come within one turn have the governor look at the process, again and again", () => {
  const budget = new MemoryBudget(() => {});
  using looks = onStep(vi.fn());
  for (let piece = 0; piece < 160; piece++) budget.reserve().grow(MIB / 16);
  expect(looks).toHaveBeenCalledTimes(5);
});

test("an excess is withheld once, however many collections come before the evictions that pay for it", () => {
  const memoryBytes = 256 * MIB;
  const piece = MIB / 4;
  let garbage = 0;
  let collections = 0;
  const budget = new MemoryBudget(() => {});
  budget.configure({ memoryBytes, high: 1, low: 1, eviction: "LRU" });
  budget.evictableBytes = memoryBytes;
  budget.evictOne = () => {
    budget.evictableBytes -= piece;
    garbage += piece;
    return true;
  };
  // The governor aims at 432 MiB, and this is 30 more.
  const residentBytes = () => 206 * MIB + garbage + budget.evictableBytes + budget.reservedBytes;
  const collectGarbage = () => {
    garbage = 0;
    collections++;
  };
  const governor = new MemoryGovernor(budget, { residentBytes, collectGarbage }, new TestClock());
  using _looks = onStep(() => governor.check(memoryBytes));
  const granted = Array.from({ length: 600 }, () => budget.reserve().grow(piece));
  budget.close();
  expect(collections).toBeGreaterThan(1);
  expect(budget.withheldBytes / MIB).toBe(30);
  expect(granted).not.toContain(false);
});

test.each([
  ["youngBytes", 2],
  ["garbageBytes", 12],
])("a tiny store that churns 100 MiB of %s stays small with at most %i full collections", (kind, most) => {
  using subject = governed({ memory: 8 * MIB });
  const { process } = subject;
  process.otherBytes = 140 * MIB;
  subject.run(5);
  process.collections = 0;
  for (let n = 0; n < 100; n++) {
    process[kind] += MIB;
    subject.run(0.01);
    expect(process.residentBytes()).toBeLessThanOrEqual(150 * MIB);
  }
  expect(process.collections).toBeLessThanOrEqual(most);
});
