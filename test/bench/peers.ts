/** Spindrift beside its peers, each on the same one core, in alternating rounds. The load and the origin have the other. */
import { execFileSync } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import { makeCertificate } from "../redirect/certificate.ts";
import { type Case, CASES } from "./peers/cases.ts";
import { fetchAll, measure } from "./peers/load.ts";
import { startOrigin } from "./peers/origin.ts";
import { requireProgram, SERVERS } from "./peers/servers.ts";

const LOAD_CORE = "1";
/** Each figure, and its decimal places. */
const FIGURES = { perSecond: 0, cpuMicroseconds: 1, p99Ms: 1, mebibytes: 0 };

async function warm(address: string, load: Case) {
  for (let attempt = 0; ; attempt++) {
    try {
      return await fetchAll(address, load);
    } catch (error) {
      if (error.code !== "ECONNREFUSED" || attempt === 300) throw error;
      await sleep(100);
    }
  }
}

const median = (values: number[]) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];

async function compare(load: Case, { rounds, seconds }) {
  using origin = await startOrigin(load);
  const setting = { load, originPort: origin.port, certificate: await makeCertificate("www.example.org") };
  const servers = [];
  try {
    for (const name of ["Spindrift", ...load.peers]) {
      servers.push({ name, rounds: [], ...(await SERVERS[name](setting)) });
      await warm(servers.at(-1).address, load);
      await measure(servers.at(-1), load, 2);
    }
    for (let round = 0; round < rounds; round++) {
      for (const server of servers) {
        const askedBefore = origin.asked;
        server.rounds.push(await measure(server, load, seconds));
        const [asked, { requests }] = [origin.asked - askedBefore, server.rounds.at(-1)];
        if (load.result === "hit" ? asked > 0 : asked < requests) {
          throw new Error(`${server.name} asked the origin ${asked} times for ${requests} requests in ${load.id}`);
        }
      }
    }
    for (const { address } of servers) await fetchAll(address, load);
  } finally {
    for (const server of servers) await server.stop();
  }
  return servers.map(({ name, rounds: all }) => ({
    name,
    figures: Object.keys(FIGURES).map((figure) => median(all.map((each) => each[figure]))),
  }));
}

export async function run({ quick, case: ids }: { quick: boolean; case?: string[] }) {
  const known = CASES.map(({ id }) => id);
  if (ids?.some((id) => !known.includes(id))) throw new Error(`--case takes one of ${known.join(", ")}`);
  requireProgram("wrk", "wrk");
  requireProgram("h2load", "nghttp2-client");
  const pin = (...cores: string[]) =>
    execFileSync("taskset", ["-acp", ...cores, String(process.pid)], { encoding: "utf8" });
  const cores = pin().trim().split(" ").at(-1);
  pin(LOAD_CORE);
  console.log("Medians. In brackets is Spindrift's figure divided by that peer's.\n");
  for (const load of CASES.filter(({ id }) => ids?.includes(id) ?? true)) {
    const rows = await compare(load, quick ? { rounds: 1, seconds: 2 } : { rounds: 5, seconds: 3 });
    console.log(
      `${load.name}\n\n| server | requests/s | CPU per request (µs) | p99 (ms) | memory (MiB) |\n|---${"|--:".repeat(4)}|`,
    );
    for (const { name, figures } of rows) {
      const cells = Object.values(FIGURES).map((places, at) => {
        const shown = figures[at].toLocaleString("en", {
          minimumFractionDigits: places,
          maximumFractionDigits: places,
        });
        return name === "Spindrift" ? shown : `${shown} (${(rows[0].figures[at] / figures[at]).toFixed(2)})`;
      });
      console.log(`| ${name} | ${cells.join(" | ")} |`);
    }
    console.log();
  }
  pin(cores);
}
