import { execFileSync } from "node:child_process";
import { expect, test } from "vitest";
import { SITE_ENVIRONMENT } from "../../operator/plan/environment.ts";

/** In a process set up as a replica's: what share of it stays resident once `kept` has been cut down and collected. */
function shareLeft(filled: string, cutDown: string, { flags = [], collect = "collectGarbage" } = {}) {
  const script = `
    const { takeOverHeap } = await import("${new URL("../../sidecar/runtime/node/heap.ts", import.meta.url)}");
    const notes = [];
    const heap = takeOverHeap(gc, { info: (_, message) => notes.push(message) });
    (() => void (globalThis.kept = ${filled}))();
    const before = heap.residentBytes();
    (() => void (globalThis.kept = ${cutDown}))();
    heap.${collect}();
    console.log(JSON.stringify({ share: heap.residentBytes() / before, freedBytes: before - heap.residentBytes(), notes }));`;
  const options = { env: SITE_ENVIRONMENT, encoding: "utf8" };
  return JSON.parse(execFileSync(process.execPath, [...flags, "--input-type=module", "-e", script], options));
}

const ENTRIES = `Array.from({ length: 3e6 }, (_, n) => ({ n, text: "entry " + n }))`;

test("a collection gives back the pages of a heap that has shrunk", () => {
  expect(shareLeft(ENTRIES, "undefined").share).toBeLessThan(0.6);
});

test("a collection gives back the pages of bodies that lay between live ones", () => {
  const bodies = "Array.from({ length: 4000 }, () => Buffer.alloc(65536, 1))";
  const { share, notes } = shareLeft(bodies, "kept.filter((_, n) => n % 10 === 9)");
  expect(notes).toEqual([]);
  expect(share).toBeLessThan(0.6);
});

test("a replica that cannot reach malloc says so, and still collects", () => {
  const { share, notes } = shareLeft(ENTRIES, "undefined", { flags: ["--no-addons"] });
  expect(notes).toEqual([expect.stringContaining("left to malloc")]);
  expect(share).toBeLessThan(0.6);
});

test("a young collection gives back the pages of a body that has just passed", () => {
  const { freedBytes } = shareLeft("Buffer.alloc(12e6, 1)", "undefined", { collect: "collectYoungGarbage" });
  expect(freedBytes).toBeGreaterThan(8e6);
});

test("the memory of a large body goes back to the system, though small entries were stored while it came", () => {
  const script = `
    const heap = (await import("${new URL("../../sidecar/runtime/node/heap.ts", import.meta.url)}")).takeOverHeap(gc, console);
    const { SharedBody } = await import("${new URL("../../sidecar/serve/fill/shared-body.ts", import.meta.url)}");
    globalThis.entries = [];
    function* chunks() {
      for (let n = 0; n < 2048; n++) {
        yield Buffer.alloc(65536, "x");
        entries.push(Buffer.allocUnsafeSlow(2000));
        if (n % 256 === 0) gc();
      }
    }
    const before = heap.residentBytes();
    await new Promise((resolve) => {
      const reservation = { grow: () => true, release: resolve };
      new SharedBody(chunks(), undefined, { reservation, limitBytes: Infinity, keep: () => () => {} });
    });
    await new Promise(setImmediate);
    heap.collectGarbage();
    console.log((heap.residentBytes() - before) / (2048 * 65536));`;
  const options = { encoding: "utf8", env: SITE_ENVIRONMENT } as const;
  expect(Number(execFileSync(process.execPath, ["--input-type=module", "-e", script], options))).toBeLessThan(0.6);
});
