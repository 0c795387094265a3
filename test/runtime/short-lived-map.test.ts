import { execFileSync } from "node:child_process";
import { expect, test } from "vitest";
import { SITE_ENVIRONMENT } from "../../operator/plan/environment.ts";
import { ShortLivedMap } from "../../sidecar/runtime/node/short-lived-map.ts";

/** Passes 1,000 bodies through an old map, 16 at a time, and counts those that young collections cannot free. */
function bodiesLeftBy(kind: string) {
  const script = `
    const { ShortLivedMap } = await import("${new URL("../../sidecar/runtime/node/short-lived-map.ts", import.meta.url)}");
    const map = new ${kind}();
    gc();
    gc();
    const before = process.memoryUsage().arrayBuffers;
    for (let n = 0; n < 1016; n++) {
      if (n < 1000) map.set(n, Buffer.allocUnsafeSlow(8192));
      map.delete(n - 16);
    }
    for (let n = 0; n < 3; n++) gc({ type: "minor", execution: "sync" });
    console.log((process.memoryUsage().arrayBuffers - before) / 8192 + [...map.entries()].length);`;
  const flags = ["--no-concurrent-array-buffer-sweeping", "--input-type=module", "-e", script];
  return Number(execFileSync(process.execPath, flags, { env: SITE_ENVIRONMENT }));
}

test("what has left a short-lived map dies young, where a plain one keeps it for a full collection", () => {
  expect(bodiesLeftBy("Map")).toBeGreaterThan(500);
  expect(bodiesLeftBy("ShortLivedMap")).toBeLessThan(100);
});

test("a short-lived map keeps its entries and their order through its copies", () => {
  const map = new ShortLivedMap();
  map.set("stays", "first");
  for (let n = 0; n < 200; n++) {
    map.set(n, n);
    map.delete(n - 2);
  }
  expect(map.entries().flat()).toEqual(["stays", "first", 198, 198, 199, 199]);
  expect([map.oldest, map.entries().length, map.get(199), map.get(197)]).toEqual(["first", 3, 199, undefined]);
});
