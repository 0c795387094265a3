/** Queries a second on one core, with the AS policy and a whole routing table, beside gdnsd with the same map. */
import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { loadRoutingTable } from "../../sidecar/redirect/routing/load.ts";
import { COMMAND, redirector, scratchFolder, startUp } from "../harness/up.ts";
import { freePort, startProgram } from "../origin/program.ts";
import { ask, framed, HOST, queryPacket, startTargets } from "../redirect/harness.ts";
import { addressesIn, dotted, generateTables, realTables, seededRandom, type Tables } from "./routing/tables.ts";

const [SERVER_CORE, LOAD_CORE] = ["0", "1"];
const TARGET_RATIO = 0.4;
const CLIENTS = 50_000;
const CHECKED_CLIENTS = 500;
/** Large carriers, which both the real and the generated tables have. */
const TARGET_ASNS = [174, 3356, 2914];

type Folder = ReturnType<typeof scratchFolder>;

/** The fewest prefixes that cover the addresses from `start` up to `end`. */
function* prefixesBetween(start: number, end: number) {
  for (let at = start; at < end;) {
    let bits = 32;
    while (at % 2 ** (33 - bits) === 0 && at + 2 ** (33 - bits) <= end) bits--;
    yield `${dotted(at)}/${bits}`;
    at += 2 ** (32 - bits);
  }
}

/**
 * gdnsd knows nothing of autonomous systems, so it is told the nearest target of every network. Those do not overlap,
 * because it does not always take the longest of the nested prefixes in a real table.
 */
async function startGdnsd(folder: Folder, tables: Tables) {
  const sources = tables.paths.map((path) => ({ path }));
  const table = await loadRoutingTable(sources, folder.path, new AbortController().signal);
  const hops = TARGET_ASNS.map((asn) => table.hopsFrom(table.data.asns.indexOf(asn)));
  const { starts, values } = table.data.networks[4];
  const nets = [...values].flatMap((system, i) => {
    if (system === 0) return [];
    const distances = hops.map((from) => from[system]);
    const nearest = "abc"[distances.indexOf(Math.min(...distances))];
    return Array.from(prefixesBetween(starts[i], starts[i + 1] ?? 2 ** 32), (prefix) => `${prefix} => [${nearest}]\n`);
  });
  const port = await freePort();
  folder.write("gdnsd/geoip/nets", nets.join(""));
  folder.write(
    "gdnsd/zones/example.org",
    "@ SOA ns hostmaster 1 7200 1800 1209600 30\n@ NS ns\nns A 127.0.0.1\nwww 30 DYNA geoip!www\n",
  );
  folder.write(
    "gdnsd/config",
    `options => { listen => 127.0.0.1:${port}, udp_threads => 1, tcp_threads => 1
      run_dir => ${folder.path}/run, state_dir => ${folder.path}/state }
    plugins => { geoip => {
      maps => { nearest => { datacenters => [a, b, c], nets => nets } }
      resources => { www => { map => nearest, dcmap => { a => 192.0.2.1, b => 192.0.2.2, c => 192.0.2.3 } } }
    } }`,
  );
  const command = ["-c", SERVER_CORE, "gdnsd", "-c", join(folder.path, "gdnsd"), "start"];
  return { ...(await startProgram("taskset", command, { port })), endpoint: `127.0.0.1:${port}` };
}

async function measure(endpoint: string, queries: string, seconds: number) {
  const [address, port] = endpoint.split(":");
  const options = ["-s", address, "-p", port, "-B", "-d", queries, "-l", String(seconds), "-c", "4", "-q", "100"];
  const { stdout } = await promisify(execFile)("taskset", ["-c", LOAD_CORE, "dnsperf", ...options]);
  if (!/Response codes: +NOERROR \d+ \(100\.00%\)/.test(stdout)) throw new Error(`${endpoint} gave errors:\n${stdout}`);
  const figure = (name: string) => Number(new RegExp(`${name}: +([0-9.]+)`).exec(stdout)[1]);
  return { perSecond: figure("Queries per second"), lost: figure("Queries lost") };
}

export async function run({ quick }: { quick: boolean }): Promise<void> {
  using folder = scratchFolder();
  const tables = realTables() ?? generateTables(folder.path, quick ? 0.1 : 1);
  const addresses = addressesIn(tables);
  const random = seededRandom(2);
  const subnets = Array.from({ length: CLIENTS }, () => addresses[random(addresses.length)].replace(/\d+$/, "0/24"));
  folder.write("queries", Buffer.concat(subnets.map((subnet) => framed(queryPacket(HOST, "A", { subnet })))));

  await using targets = await startTargets(...TARGET_ASNS.map((asn) => ({ asn })));
  const spec = {
    hosts: [HOST],
    targets: targets.specs,
    policy: "AS",
    routing: { sources: tables.paths.map((path) => ({ path })) },
    // The limit does its work on every query, but is never reached.
    dns: { port: 0, zone: "example.org", maxAddresses: 1, rateLimit: { responsesPerSecond: 1_000_000 } },
  };
  const command = ["taskset", "-c", SERVER_CORE, process.execPath, COMMAND];
  await using up = await startUp([redirector("bench", spec)], { command });
  await using gdnsd = await startGdnsd(folder, tables);
  const servers = { Spindrift: up.replica().listeners.dns, gdnsd: gdnsd.endpoint };

  for (const subnet of subnets.slice(0, CHECKED_CLIENTS)) {
    const replies = await Promise.all(Object.values(servers).map((endpoint) => ask(endpoint, HOST, "A", { subnet })));
    const [ours, theirs] = replies.map(({ data }) => String(data));
    if (ours !== theirs) throw new Error(`for ${subnet}, Spindrift gave ${ours} and gdnsd ${theirs}`);
  }

  const rounds = { Spindrift: [], gdnsd: [] };
  for (let round = 0; round < (quick ? 1 : 3); round++) {
    for (const [name, endpoint] of Object.entries(servers)) {
      rounds[name].push(await measure(endpoint, join(folder.path, "queries"), quick ? 2 : 10));
    }
  }
  const median = (name: string) => rounds[name].toSorted((a, b) => a.perSecond - b.perSecond)[rounds[name].length >> 1];
  const ratio = (name: string) => median(name).perSecond / median("gdnsd").perSecond;

  console.log(
    `${addresses.length} ${tables.origin} prefixes, and queries with ${CLIENTS} client subnets drawn from them.\n`,
  );
  console.log("| server | queries/s | lost | of gdnsd |\n|---|---|---|---|");
  for (const name of Object.keys(servers)) {
    console.log(
      `| ${name} | ${Math.round(median(name).perSecond)} | ${median(name).lost} | ${ratio(name).toFixed(2)} |`,
    );
  }
  console.log(`\nAt least ${TARGET_RATIO} of gdnsd: ${ratio("Spindrift") >= TARGET_RATIO ? "met" : "MISSED"}`);
}
