import { parentPort, workerData } from "node:worker_threads";
import type { RoutingSource } from "../../../crds/redirector.ts";
import { readRoutingSources } from "./sources.ts";

const { sources, scratchFile } = workerData as { sources: RoutingSource[]; scratchFile: string };
const table = await readRoutingSources(sources, scratchFile);
const arrays = [table.networks[4], table.networks[6], table.graph].flatMap((part) => Object.values(part));
parentPort?.postMessage(
  table,
  [...arrays, table.asns].map(({ buffer }) => buffer),
);
