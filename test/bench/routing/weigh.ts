// Loads the tables named in the arguments, in a process that does nothing else, and prints what that took.
import { monitorEventLoopDelay } from "node:perf_hooks";
import { loadRoutingTable } from "../../../sidecar/redirect/routing/load.ts";

const sources = process.argv.slice(2).map((path) => ({ path }));
const delay = monitorEventLoopDelay();
const before = process.memoryUsage.rss();
let peak = before;
const sampling = setInterval(() => (peak = Math.max(peak, process.memoryUsage.rss())), 5);
const [startedMs, cpuBefore] = [performance.now(), process.cpuUsage()];
delay.enable();
const { data } = await loadRoutingTable(sources, "", new AbortController().signal);
const seconds = (performance.now() - startedMs) / 1000;
const { user, system } = process.cpuUsage(cpuBefore);
clearInterval(sampling);

console.log(
  JSON.stringify({
    prefixes: data.prefixes,
    links: data.links,
    seconds,
    cpuSeconds: (user + system) / 1e6,
    peakMb: (peak - before) / 1e6,
    keptMb: (process.memoryUsage.rss() - before) / 1e6,
    stallMs: delay.max / 1e6,
  }),
);
