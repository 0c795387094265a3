import { getHeapStatistics, setFlagsFromString } from "node:v8";
import type { Logger } from "pino";
import { bindTrim } from "./malloc.ts";

/** Giving pages back takes several collections, so it waits until it is worth this much. */
const IDLE_PAGES_BYTES = 32 * 1024 * 1024;

/** The process as the governor sees it. */
export interface ProcessMemory {
  residentBytes(): number;
  collectGarbage(): void;
  /** Far quicker, but frees only what was allocated lately. */
  collectYoungGarbage(): void;
}

/** Sets V8 up for a replica, and gives this process as its governor is to see it. */
export function takeOverHeap(gc: NodeJS.GCFunction, log: Logger): ProcessMemory {
  // NODE_OPTIONS takes none of these. By default the heap grows fourfold between collections, and bodies are freed later.
  setFlagsFromString("--heap-growing-percent=25");
  setFlagsFromString("--no-concurrent-array-buffer-sweeping");
  // After a run of fills, V8 would take what hits allocate in the same code to be long-lived too, and collect it slowly.
  setFlagsFromString("--no-allocation-site-pretenuring");

  let trim: (() => void) | undefined;
  try {
    trim = bindTrim();
  } catch (error) {
    log.info({ cause: String(error) }, "freed memory is left to malloc, so near its limit the store may hold less");
  }

  const heapBytes = (): number => getHeapStatistics().total_heap_size;
  let peakBytes = 0;
  return {
    residentBytes() {
      peakBytes = Math.max(peakBytes, heapBytes());
      return process.memoryUsage.rss();
    },
    collectGarbage() {
      gc();
      // V8 keeps the pages that it has emptied. Bodies lie outside its heap, and cannot use them.
      if (peakBytes - heapBytes() >= IDLE_PAGES_BYTES) {
        gc({ type: "major", execution: "sync", flavor: "last-resort" });
        peakBytes = 0;
      }
      trim?.();
    },
    collectYoungGarbage() {
      gc({ type: "minor", execution: "sync" });
      trim?.();
    },
  };
}
