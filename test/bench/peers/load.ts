import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { Agent } from "node:http";
import { connect } from "node:net";
import { connect as connectTls } from "node:tls";
import { promisify } from "node:util";
import { send } from "../../harness/client.ts";
import { scratchFolder } from "../../harness/up.ts";
import type { Case } from "./cases.ts";
import { bodyOf } from "./origin.ts";
import { usageOf } from "./usage.ts";

const PROXY_HEADER = "PROXY TCP4 192.0.2.7 192.0.2.1 50000 80\r\n";
const STREAMS_PER_CONNECTION = 8;

const BROWSER = {
  Host: "www.example.org",
  "User-Agent": "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36",
  Accept: "image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8",
  "Accept-Encoding": "gzip, deflate, br, zstd",
  "Accept-Language": "en-GB,en;q=0.9",
  Referer: "https://www.example.org/",
  "Sec-Fetch-Dest": "image",
  "Sec-Fetch-Mode": "no-cors",
  "Sec-Fetch-Site": "same-origin",
};

const HEADER_OPTIONS = Object.entries(BROWSER).flatMap(([name, value]) => ["-H", `${name}: ${value}`]);

/** Asks for every URL once, and checks each body. */
export async function fetchAll(address: string, load: Case) {
  const agent = new Agent({ keepAlive: true });
  agent.createConnection = ({ host, port }) => {
    if (load.protocol !== "http") return connectTls({ host, port, rejectUnauthorized: false });
    const socket = connect(port, host);
    if (load.rules > 0) socket.write(PROXY_HEADER);
    return socket;
  };
  let next = 0;
  const work = async () => {
    while (next < load.urls) {
      const target = `/images/${next++}`;
      const { bytes, status } = await send(address, target, { agent, headers: BROWSER });
      if (!bytes.equals(bodyOf(load, target)))
        throw new Error(`${address} gave a wrong body (${status}) for ${target}`);
    }
  };
  await Promise.all(Array.from({ length: 8 }, work)).finally(() => agent.destroy());
}

// wrk asks for one request to check it, then for one on each connection before it reads any response.
const script = ({ urls, rules, connections, result }: Case) => `
  local requests, sent, before, after = {}, -1
  function init()
    for i = 1, ${urls} do requests[i] = wrk.format("GET", "/images/" .. (i - 1)) end
    before, after = wrk.format("GET", "/${Date.now()}/@"):match("(.*)@(.*)")
  end
  function request()
    sent = sent + 1
    if ${result === "miss"} then return before .. sent .. after end
    local text = requests[(sent * 7919) % ${urls} + 1]
    if ${rules > 0} and sent >= 1 and sent <= ${connections} then return ${JSON.stringify(PROXY_HEADER)} .. text end
    return text
  end
  function done(summary, latency)
    local e = summary.errors
    print(summary.requests, summary.duration, latency:percentile(99), e.connect + e.read + e.write + e.status + e.timeout)
  end`;

async function wrk(address: string, load: Case, seconds: number) {
  using folder = scratchFolder({ "load.lua": script(load) });
  const options = ["-t1", `-c${load.connections}`, `-d${seconds}s`, "-s", `${folder.path}/load.lua`, ...HEADER_OPTIONS];
  const { stdout } = await promisify(execFile)("wrk", [...options, `${load.protocol}://${address}/`]);
  const [requests, microseconds, p99, errors] = stdout.trim().split("\n").at(-1).split("\t").map(Number);
  if (errors > 0) throw new Error(`${errors} requests to ${address} failed:\n${stdout}`);
  return { requests, perSecond: (requests / microseconds) * 1e6, p99Ms: p99 / 1000 };
}

/** As many requests are in flight as under wrk, on fewer connections. */
async function h2load(address: string, load: Case, seconds: number) {
  const urls = Array.from({ length: load.urls }, (_, n) => `https://${address}/images/${(n * 7919) % load.urls}\n`);
  using folder = scratchFolder({ urls: urls.join("") });
  const options = [`-c${load.connections / STREAMS_PER_CONNECTION}`, `-m${STREAMS_PER_CONNECTION}`, `-D${seconds}`];
  const headers = HEADER_OPTIONS.map((option) => option.replace(/^Host:/, ":authority:"));
  const { stdout } = await promisify(execFile)("h2load", [...options, "-iurls", "--log-file=log", ...headers], {
    cwd: folder.path,
  });
  if (!/protocol: h2[^]* 0 failed, 0 errored[^]* 0 3xx, 0 4xx, 0 5xx/.test(stdout)) {
    throw new Error(`requests to ${address} failed:\n${stdout}`);
  }
  const lines = readFileSync(`${folder.path}/log`, "latin1").trim().split("\n");
  const waits = Float64Array.from(lines, (line) => Number(line.split("\t")[2])).sort();
  return {
    requests: waits.length,
    perSecond: waits.length / seconds,
    p99Ms: waits[Math.floor(waits.length * 0.99)] / 1000,
  };
}

/** One round of load. */
export async function measure({ address, pids }: { address: string; pids: number[] }, load: Case, seconds: number) {
  const before = usageOf(pids);
  const round = await (load.protocol === "h2" ? h2load : wrk)(address, load, seconds);
  const { microseconds, mebibytes } = usageOf(pids);
  return { ...round, mebibytes, cpuMicroseconds: (microseconds - before.microseconds) / round.requests };
}
