import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { siteMemoryLimitBytes } from "../../crds/pod-layout.ts";
import { send } from "../harness/client.ts";
import { growthOf, type Sample } from "./growth.ts";
import type { Report } from "./report.ts";
import { nameOf, STORE_MEMORY_BYTES, type World } from "./world.ts";

const MIB = 1024 * 1024;
const LIMIT_MIB = siteMemoryLimitBytes(STORE_MEMORY_BYTES) / MIB;
/** No fault of the soak excuses these. */
const ALARMING =
  /^.*(failed unexpectedly|"level":"fatal"|exited with [^0]|\w+Warning:|TypeError|RangeError|SIGABRT|SIGSEGV).*\n/gm;

function mebibytesOf(pid: number, field: string) {
  return Number(new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1]) / 1024;
}

/** Without the disk tier's files, whose number follows how full it is. One that is open though deleted counts. */
function descriptorsOf(pid: number) {
  return readdirSync(`/proc/${pid}/fd`).filter((descriptor) => {
    try {
      return !/\.(records|index)$/.test(readlinkSync(`/proc/${pid}/fd/${descriptor}`));
    } catch {
      return false;
    }
  }).length;
}

async function sampleOf(pid: number, admin?: string): Promise<Sample> {
  const metrics = admin && (await send(admin, "/metrics", { signal: AbortSignal.timeout(1000) }).catch(() => {}));
  const read = (line: RegExp) => line.exec(metrics?.body)?.map((bytes) => Number(bytes) / MIB)[1];
  return {
    residentMiB: mebibytesOf(pid, "VmRSS"),
    heapMiB: read(/^nodejs_heap_size_used_bytes\S* (\d+)/m),
    withheldMiB: read(/^spindrift_store_memory_bytes\S*"withheld"\S* (\d+)/m),
    descriptors: descriptorsOf(pid),
  };
}

/** Watches the logs, every cache's peak memory, and the growth of the processes that are never killed. */
export function createMonitor(world: World, report: Report) {
  const survivors = [
    ...world.replicas("home", "edge", "front").filter(({ index }) => index === 0),
    { name: "up", index: 0, pid: world.home.pid },
  ].map((one) => ({ ...one, samples: [] as Sample[] }));
  const alarms = new Set<string>();
  let peakMiB = 0;

  function checkPeaks() {
    for (const replica of world.replicas("home", "edge")) {
      let highMiB = 0;
      try {
        highMiB = mebibytesOf(replica.pid, "VmHWM") || 0;
      } catch {
        // It has just been killed.
      }
      if (highMiB > Math.max(peakMiB, LIMIT_MIB)) {
        report.violate("growth", `${nameOf(replica)} took ${highMiB.toFixed(0)} MiB, and its limit is ${LIMIT_MIB}`);
      }
      peakMiB = Math.max(peakMiB, highMiB);
    }
  }

  return {
    async sample() {
      for (const line of world.runs.flatMap((up) => up.log().match(ALARMING) ?? [])) {
        if (!alarms.has(line)) report.violate("process", line.trim());
        alarms.add(line);
      }
      checkPeaks();
      await Promise.all(survivors.map(async ({ pid, admin, samples }) => samples.push(await sampleOf(pid, admin))));
    },

    printLatest() {
      const figures = survivors.map(({ name, samples }) => {
        const { residentMiB, descriptors } = samples.at(-1);
        return `${name} ${residentMiB.toFixed(0)} MiB, ${descriptors} descriptors`;
      });
      console.log(`${report.clock()} ${figures.join("; ")}`);
    },

    conclude(longEnough: boolean) {
      console.log(`peak memory of any cache: ${peakMiB.toFixed(0)} of ${LIMIT_MIB} MiB`);
      if (!longEnough) return console.log("growth is not judged in so short a run");
      for (const { name, samples } of survivors) {
        for (const { figure, early, late, flat } of growthOf(samples)) {
          const change = `${name} ${figure}: ${early.toFixed(1)} to ${late?.toFixed(1)}`;
          if (flat) console.log(change);
          else report.violate("growth", change);
        }
      }
    },
  };
}
