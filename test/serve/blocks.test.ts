import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { replicaProcess } from "../../crds/site/process.ts";
import { Blocks } from "../../sidecar/serve/blocks.ts";

test("chunks of any size keep their bytes, whatever comes after them", () => {
  const blocks = new Blocks();
  const sizes = [1, 65_536, 0, 40_000, 131_071, 131_072, 7, 300_000, 65_536, 65_536, 65_536, 65_536];
  const chunks = [...sizes, ...sizes].map((size) => randomBytes(size));
  const held = chunks.map((chunk) => blocks.hold(chunk));
  expect(held.filter((bytes, index) => !bytes.equals(chunks[index]))).toHaveLength(0);
});

test("a small body is not copied", () => {
  const chunk = Buffer.alloc(100 * 1024);
  expect(new Blocks().hold(chunk)).toBe(chunk);
});

test("the memory of a large body goes back to the system, though small entries were stored while it came", () => {
  const script = `
    const heap = (await import("${new URL("../../sidecar/store/heap.ts", import.meta.url)}")).takeOverHeap(gc, console);
    const { SharedBody } = await import("${new URL("../../sidecar/serve/shared-body.ts", import.meta.url)}");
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
  const options = { encoding: "utf8", env: replicaProcess(0).environment } as const;
  expect(Number(execFileSync(process.execPath, ["--input-type=module", "-e", script], options))).toBeLessThan(0.6);
});
