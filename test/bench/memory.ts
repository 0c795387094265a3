/** The peak resident memory of a real replica, against the limit that the operator would give its pod. Needs Linux. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer, get } from "node:http";
import { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { siteMemoryLimitBytes } from "../../crds/pod-layout.ts";
import { cacheSite, scratchFolder, startUp } from "../harness/up.ts";

const MIB = 1024 * 1024;
const READERS = 200;
const BLOCK = Buffer.alloc(64 * 1024, "x");
/** The ways that a large response is held: in slices, whole, and whole with no length known beforehand. */
const LARGE = { sliced: 32 * MIB, whole: 8 * MIB, chunked: 8 * MIB };

function* blocks(bytes: number) {
  for (let left = bytes; left > 0; left -= BLOCK.length) yield BLOCK.subarray(0, left);
}

async function startOrigin() {
  const origin = { tiny: 0, url: "", [Symbol.dispose]: () => server.close().closeAllConnections() };
  const server = createServer(({ url, headers }, response) => {
    const kind = url.split("/")[1];
    response.setHeader("Cache-Control", "max-age=86400").setHeader("Content-Type", "application/octet-stream");
    if (kind === "tiny") return response.setHeader("ETag", `"${origin.tiny++}"`).end(BLOCK.subarray(0, 100));
    let length = LARGE[kind];
    if (kind === "sliced") {
      response.setHeader("ETag", '"large"').setHeader("Accept-Ranges", "bytes");
      const [, first, end] = /^bytes=(\d+)-(\d*)$/.exec(headers.range ?? "") ?? [];
      if (first) {
        const last = Math.min(Number(end || Infinity), length - 1);
        response.setHeader("Content-Range", `bytes ${first}-${last}/${length}`).statusCode = 206;
        length = last - Number(first) + 1;
      }
    }
    if (kind !== "chunked") response.setHeader("Content-Length", length);
    Readable.from(blocks(length), { objectMode: false }).pipe(response);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  origin.url = `http://127.0.0.1:${server.address().port}`;
  return origin;
}

/** Asks for new URLs until the origin has answered that many more. */
async function askForTiny(address: string, origin: { tiny: number }, count: number) {
  const goal = origin.tiny + count;
  const script = `n = 0; request = function() n = n + 1; return wrk.format(nil, "/tiny/${goal}/" .. n) end`;
  using folder = scratchFolder({ "unique.lua": script });
  const wrk = spawn("wrk", ["-t1", "-c64", "-d30m", "-s", "unique.lua", `http://${address}`], { cwd: folder.path });
  await once(wrk, "spawn").catch((cause) => Promise.reject(new Error("install the Debian package wrk", { cause })));
  const ended = once(wrk, "exit");
  while (origin.tiny < goal && wrk.exitCode === null) await sleep(100);
  wrk.kill("SIGINT");
  await ended;
  if (origin.tiny < goal) throw new Error(`wrk ended after ${count - goal + origin.tiny} of ${count} requests`);
}

/** Reads a piece every quarter of a second while `pace.slow`, and then as fast as it can. */
async function read(address: string, index: number, pace: { slow: boolean }) {
  const [kind, length] = Object.entries(LARGE)[index % 3];
  const [response] = await once(get(`http://${address}/${kind}/${index}`, { agent: false }), "response");
  let received = 0;
  for await (const piece of response) {
    received += piece.length;
    if (pace.slow) await sleep(250);
  }
  if (received !== length) throw new Error(`got ${received} of ${length} bytes, with status ${response.statusCode}`);
}

async function measure(store: { memory: number; disk?: string }, tinyEntries: number, slowMs: number) {
  using origin = await startOrigin();
  const spec = { origins: [{ url: origin.url }], store };
  await using up = await startUp([cacheSite("bench", spec)], { args: ["--data-dir", "data"] });
  const { pid, listeners, admin } = up.replica();
  const limit = siteMemoryLimitBytes(store.memory);

  async function report(stage: string) {
    const status = readFileSync(`/proc/${pid}/status`, "utf8");
    const [now, peak] = ["VmRSS", "VmHWM"].map((name) => 1024 * Number(status.match(`${name}:\\s*(\\d+)`)[1]));
    const metrics = await (await fetch(`http://${admin}/metrics`)).text();
    const metric = (name) => Number(metrics.split(`\nspindrift_store_${name} `)[1].split("\n", 1)[0]);
    const withheld = metric('memory_bytes{use="withheld"}');
    const sizes = [metric('bytes{tier="memory"}') - withheld, now, peak, limit].map((bytes) => Math.round(bytes / MIB));
    const cells = [store.disk ?? "none", stage, metric('entries{tier="memory"}'), ...sizes];
    console.log(`| ${cells.join(" | ")} | ${peak < limit ? "met" : "MISSED"} |`);
  }

  await report("idle");
  await askForTiny(listeners.http, origin, tinyEntries);
  await report(`${tinyEntries.toLocaleString("en")} tiny entries`);
  const pace = { slow: true };
  const readers = Promise.all(Array.from({ length: READERS }, (_, index) => read(listeners.http, index, pace)));
  await Promise.race([readers, sleep(slowMs)]);
  await report(`${READERS} slow readers of large ones`);
  pace.slow = false;
  await readers;
  await report("the readers finish at full speed");
  await askForTiny(listeners.http, origin, tinyEntries / 10);
  await report("tiny entries again");
}

/** STORE_MEMORY_MIB and STORE_DISK try other budgets. */
export async function run({ quick }: { quick: boolean }): Promise<void> {
  const memory = Number(process.env.STORE_MEMORY_MIB ?? 256) * MIB;
  console.log(`Sizes are in MiB, and store.memory is ${memory / MIB}.\n`);
  console.log(
    `| disk | after | entries in memory | counted | resident | peak | limit | target |\n${"|---".repeat(8)}|`,
  );
  await measure({ memory, disk: process.env.STORE_DISK }, quick ? 20_000 : 1_000_000, quick ? 3000 : 15_000);
}
