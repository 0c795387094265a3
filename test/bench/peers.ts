/** Spindrift beside its peers, each on the same one core, in alternating rounds. The load and the origin have the other. */
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { makeCertificate } from "../redirect/certificate.ts";
import { AT_A_TENTH, type Case, CASES } from "./peers/cases.ts";
import { drawChart } from "./peers/chart.ts";
import { fetchAll, measure } from "./peers/load.ts";
import { startOrigin } from "./peers/origin.ts";
import { requireProgram, SERVERS } from "./peers/servers.ts";

const LOAD_CORE = "1";
/** On the core that it also serves on, V8 takes this long to compile the path of a miss. */
const COMPILING_SECONDS = 15;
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

async function compare(load: Case, peers: string[], { rounds, seconds }) {
  using origin = await startOrigin(load);
  const setting = { load, originPort: origin.port, certificate: await makeCertificate("www.example.org") };
  const servers = [];
  try {
    for (const name of ["Spindrift", ...peers]) {
      const own = name === AT_A_TENTH ? { ...load, ...load.tenth } : load;
      const program = name === AT_A_TENTH ? "Spindrift" : name;
      servers.push({ name, load: own, rounds: [], ...(await SERVERS[program]({ ...setting, load: own })) });
      await warm(servers.at(-1).address, own);
      await measure(servers.at(-1), own, ["Spindrift", "Release"].includes(program) ? COMPILING_SECONDS : 2);
    }
    for (let round = 0; round < rounds; round++) {
      for (const server of servers) {
        const askedBefore = origin.asked;
        server.rounds.push(await measure(server, server.load, seconds));
        const [asked, { requests }] = [origin.asked - askedBefore, server.rounds.at(-1)];
        if (load.result === "hit" ? asked > 0 : asked < requests) {
          throw new Error(`${server.name} asked the origin ${asked} times for ${requests} requests in ${load.id}`);
        }
      }
    }
    for (const server of servers) await fetchAll(server.address, server.load);
  } finally {
    for (const server of servers) await server.stop();
  }
  return servers.map(({ name, rounds: all }) => ({
    name,
    figures: Object.keys(FIGURES).map((figure) => median(all.map((each) => each[figure]))),
  }));
}

interface Options {
  quick: boolean;
  case?: string[];
  /** In place of each case's own peers. `Release` is the latest release of Spindrift. */
  peer?: string[];
  chart?: string;
}

export async function run({ quick, case: ids, peer: peers, chart }: Options) {
  if (peers?.some((name) => !(name in SERVERS)))
    throw new Error(`--peer takes one of ${Object.keys(SERVERS).join(", ")}`);
  const known = CASES.map(({ id }) => id);
  if (ids?.some((id) => !known.includes(id))) throw new Error(`--case takes one of ${known.join(", ")}`);
  requireProgram("wrk", "wrk");
  requireProgram("h2load", "nghttp2-client");
  const pin = (...cores: string[]) =>
    execFileSync("taskset", ["-acp", ...cores, String(process.pid)], { encoding: "utf8" });
  const cores = pin().trim().split(" ").at(-1);
  pin(LOAD_CORE);
  console.log("Medians. In brackets is Spindrift's figure divided by that peer's.\n");
  const bars = [];
  for (const load of CASES.filter(({ id }) => ids?.includes(id) ?? true)) {
    const rows = await compare(
      load,
      peers ?? load.peers,
      quick ? { rounds: 1, seconds: 2 } : { rounds: 7, seconds: 3 },
    );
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
    if (!load.tenth) bars.push({ title: load.name, values: rows.map(({ name, figures }) => [name, figures[1]]) });
  }
  if (chart) writeFileSync(chart, drawChart("CPU per request in µs: shorter is better", bars));
  pin(cores);
}
