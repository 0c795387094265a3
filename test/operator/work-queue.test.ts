import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { createWorkQueue } from "../../operator/work-queue.ts";

beforeEach(() => void vi.useFakeTimers({ now: 0 }));
afterEach(() => void vi.useRealTimers());

test("a key that is added while it runs runs once more, and never beside itself", async () => {
  const gate = Promise.withResolvers();
  const work = vi.fn<() => Promise<undefined>>(() => gate.promise);
  const queue = createWorkQueue({ concurrency: 4, work, onError() {} });
  for (let round = 0; round < 3; round++) {
    queue.add("a");
    await vi.advanceTimersByTimeAsync(0);
  }
  expect(work).toHaveBeenCalledTimes(1);
  gate.resolve();
  await vi.runAllTimersAsync();
  expect(work).toHaveBeenCalledTimes(2);
});

test("a failing key backs off to a ceiling, and holds up no other", async () => {
  const times = { bad: [], good: [] };
  const work = async (key) => {
    times[key].push(Date.now());
    if (key === "bad") throw new Error("no");
  };
  const queue = createWorkQueue({ concurrency: 1, work, onError() {} });
  queue.add("bad");
  queue.add("good");
  await vi.advanceTimersByTimeAsync(120_000);
  const gaps = times.bad.slice(1).map((time, index) => time - times.bad[index]);
  expect(times.good).toEqual([0]);
  expect(gaps.slice(0, 4)).toEqual([100, 200, 400, 800]);
  expect(gaps.slice(-2)).toEqual([30_000, 30_000]);
  await queue.close();
  expect(vi.getTimerCount()).toBe(0);
});
