import { readdirSync, readFileSync } from "node:fs";

const TICK_MICROSECONDS = 10_000;

function read(pid: number | string, file: string) {
  try {
    return readFileSync(`/proc/${pid}/${file}`, "utf8");
  } catch {
    return "";
  }
}

/** The CPU time and the memory of these processes and their descendants. Pages that they share count once. */
export function usageOf(roots: number[]) {
  const processes = readdirSync("/proc")
    .filter((name) => /^\d+$/.test(name))
    .map((pid) => {
      const fields = read(pid, "stat").replace(/.*\) /s, "").split(" ");
      return { pid: Number(pid), parent: Number(fields[1]), ticks: Number(fields[11]) + Number(fields[12]) };
    });
  const family = new Set(roots);
  for (const pid of family) for (const each of processes) if (each.parent === pid) family.add(each.pid);
  const usage = { microseconds: 0, mebibytes: 0 };
  for (const { pid, ticks } of processes.filter((each) => family.has(each.pid))) {
    usage.microseconds += ticks * TICK_MICROSECONDS;
    usage.mebibytes += Number(/^Pss:\s*(\d+)/m.exec(read(pid, "smaps_rollup"))?.[1] ?? 0) / 1024;
  }
  return usage;
}
