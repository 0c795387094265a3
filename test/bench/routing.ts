/** The time and memory that a Redirector takes to load a whole routing table, and one of ten times the size. */
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { scratchFolder } from "../harness/up.ts";
import { generateTables, realTables, type Tables } from "./routing/tables.ts";

const TARGET = { seconds: 5, peakMb: 150 };
/** Linear, with room for the noise of two measurements. */
const MOST_GROWTH = 12;

const verdict = (isMet: boolean) => (isMet ? "met" : "MISSED");

function weigh({ paths, origin }: Tables, rounds: number) {
  const program = [join(import.meta.dirname, "routing/weigh.ts"), ...paths];
  const results = Array.from({ length: rounds }, () => JSON.parse(String(execFileSync(process.execPath, program))));
  const median = results.toSorted((a, b) => a.seconds - b.seconds)[rounds >> 1];
  const { prefixes, links, seconds, cpuSeconds, peakMb, keptMb, stallMs } = median;
  const cells = [origin, prefixes, links, seconds.toFixed(2), cpuSeconds.toFixed(2)];
  console.log(`| ${[...cells, ...[peakMb, keptMb, stallMs].map(Math.round)].join(" | ")} |`);
  return median;
}

export async function run({ quick }: { quick: boolean }): Promise<void> {
  using folder = scratchFolder();
  const rounds = quick ? 1 : 3;
  console.log(
    "Memory is what the load adds to the process. SPINDRIFT_ROUTING_TABLES=PFX2AS:AS-REL names real tables.\n",
  );
  console.log("| table | prefixes | links | s | CPU s | peak MB | kept MB | longest stall of the serving thread, ms |");
  console.log(`${"|---".repeat(8)}|`);
  const given = realTables();
  const real = given && weigh(given, rounds);
  const [small, large] = (quick ? [0.1, 1] : [1, 10]).map((scale) => weigh(generateTables(folder.path, scale), rounds));

  const whole = real ?? (quick ? large : small);
  const [time, memory] = [large.seconds / small.seconds, large.peakMb / small.peakMb];
  console.log(`\nA whole table within ${TARGET.seconds} s: ${verdict(whole.seconds <= TARGET.seconds)}`);
  console.log(`A whole table within ${TARGET.peakMb} MB: ${verdict(whole.peakMb <= TARGET.peakMb)}`);
  console.log(
    `Ten times the size takes ${time.toFixed(1)} times the time and ${memory.toFixed(1)} times the memory: ` +
      verdict(Math.max(time, memory) <= MOST_GROWTH),
  );
}
