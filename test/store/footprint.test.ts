import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";

/** Counted for the cache, which is not part of this measurement. */
const VIEW_BYTES = 250;

test("an entry holds no more memory than is counted, even when it was cut from something larger", async () => {
  const { stdout } = await promisify(execFile)(process.execPath, [
    "--expose-gc",
    join(import.meta.dirname, "weigh.ts"),
  ]);
  const weights = Object.entries(JSON.parse(stdout));
  expect(weights).toHaveLength(4);
  for (const [shape, { real, counted }] of weights) {
    expect(real, shape).toBeLessThan(counted - VIEW_BYTES);
    expect(real, shape).toBeGreaterThan(counted / 2);
  }
});
