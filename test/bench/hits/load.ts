import { execFile } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { Agent } from "node:http";
import { connect } from "node:net";
import { promisify } from "node:util";
import { send } from "../../harness/client.ts";
import { scratchFolder } from "../../harness/up.ts";

const LOAD_CORE = "1";
const CONNECTIONS = 64;
const PROXY_HEADER = "PROXY TCP4 192.0.2.7 192.0.2.1 50000 80\r\n";
const TICK_MICROSECONDS = 10_000;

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

export interface Load {
  urls: number;
  /** The URLs are this and a number. */
  prefix: string;
  guarded: boolean;
}

/** Asks for every URL once, and checks each body. */
export async function fetchAll(address: string, { urls, prefix, guarded }: Load, bodyOf: (target: string) => Buffer) {
  const agent = new Agent({ keepAlive: true });
  agent.createConnection = ({ host, port }) => {
    const socket = connect(port, host);
    if (guarded) socket.write(PROXY_HEADER);
    return socket;
  };
  let next = 0;
  const work = async () => {
    while (next < urls) {
      const target = prefix + next++;
      const { bytes, status } = await send(address, target, { agent, headers: BROWSER });
      if (!bytes.equals(bodyOf(target))) throw new Error(`${address} gave a wrong body (${status}) for ${target}`);
    }
  };
  await Promise.all(Array.from({ length: 8 }, work)).finally(() => agent.destroy());
}

/** The CPU time of these processes and their descendants. */
export function cpuMicroseconds(roots: number[]) {
  const processes = readdirSync("/proc")
    .filter((name) => /^\d+$/.test(name))
    .flatMap((pid) => {
      try {
        const fields = readFileSync(`/proc/${pid}/stat`, "utf8").replace(/.*\) /s, "").split(" ");
        return { pid: Number(pid), parent: Number(fields[1]), ticks: Number(fields[11]) + Number(fields[12]) };
      } catch {
        return [];
      }
    });
  const family = new Set(roots);
  for (const pid of family) for (const each of processes) if (each.parent === pid) family.add(each.pid);
  return processes.filter(({ pid }) => family.has(pid)).reduce((sum, { ticks }) => sum + ticks, 0) * TICK_MICROSECONDS;
}

// wrk asks for one request to check it, then for one on each connection before it reads any response.
const script = ({ urls, prefix, guarded }: Load) => `
  local requests, sent = {}, -1
  function init()
    for i = 1, ${urls} do requests[i] = wrk.format("GET", "${prefix}" .. (i - 1)) end
  end
  function request()
    sent = sent + 1
    local text = requests[(sent * 7919) % ${urls} + 1]
    if ${guarded} and sent >= 1 and sent <= ${CONNECTIONS} then return ${JSON.stringify(PROXY_HEADER)} .. text end
    return text
  end
  function done(summary, latency)
    local e = summary.errors
    print(summary.requests, summary.duration, latency:percentile(99), e.connect + e.read + e.write + e.status + e.timeout)
  end`;

/** One round of wrk, on the core that the servers do not use. */
export async function measure(server: { address: string; pids: number[] }, load: Load, seconds: number) {
  using folder = scratchFolder({ "load.lua": script(load) });
  const headers = Object.entries(BROWSER).flatMap(([name, value]) => ["-H", `${name}: ${value}`]);
  const options = ["-t1", `-c${CONNECTIONS}`, `-d${seconds}s`, "-s", `${folder.path}/load.lua`, ...headers];
  const cpuBefore = cpuMicroseconds(server.pids);
  const { stdout } = await promisify(execFile)("taskset", [
    "-c",
    LOAD_CORE,
    "wrk",
    ...options,
    `http://${server.address}/`,
  ]);
  const cpu = cpuMicroseconds(server.pids) - cpuBefore;
  const [requests, microseconds, p99, errors] = stdout.trim().split("\n").at(-1).split("\t").map(Number);
  if (errors > 0) throw new Error(`${errors} requests to ${server.address} failed:\n${stdout}`);
  return { perSecond: (requests / microseconds) * 1e6, cpuMicroseconds: cpu / requests, p99Ms: p99 / 1000 };
}
