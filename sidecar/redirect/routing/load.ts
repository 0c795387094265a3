import { once } from "node:events";
import { mkdir, rm } from "node:fs/promises";
import { extname, join } from "node:path";
import { Worker } from "node:worker_threads";
import type { RoutingSource } from "../../../crds/redirector.ts";
import type { TableData } from "./builder.ts";
import { RoutingTable } from "./table.ts";

/** The compiler renames imports, but not a path in a string. */
const WORKER = new URL(`./worker${extname(import.meta.filename)}`, import.meta.url);
const DEADLINE_MS = 3_600_000;

/** Reads the sources in a thread of their own, which has ended by the time this settles. */
export async function loadRoutingTable(
  sources: RoutingSource[],
  dataDir: string,
  signal: AbortSignal,
): Promise<RoutingTable> {
  const scratchFile = join(dataDir, "routing-download");
  const downloads = sources.some(({ url }) => url !== undefined);
  if (downloads) await mkdir(dataDir, { recursive: true });
  const worker = new Worker(WORKER, {
    workerData: { sources, scratchFile },
    resourceLimits: { maxYoungGenerationSizeMb: 12, maxOldGenerationSizeMb: 256 },
  });
  const deadline = AbortSignal.timeout(DEADLINE_MS);
  try {
    const [data] = await once(worker, "message", { signal: AbortSignal.any([signal, deadline]) });
    return new RoutingTable(data as TableData);
  } catch (error) {
    throw deadline.aborted ? new Error("loading took over an hour") : error;
  } finally {
    await worker.on("error", () => {}).terminate();
    if (downloads) await rm(scratchFile, { force: true });
  }
}
