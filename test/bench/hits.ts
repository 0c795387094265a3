import { createHash } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { fetchAll, measure } from "./hits/load.ts";
import { requireProgram, SERVERS } from "./hits/servers.ts";

const CASES = [
  { name: "1 KiB hits over 10,000 URLs", prefix: "/1/", urls: 10_000, guarded: false },
  { name: "The same with PROXY, ten access rules and a JSON log", prefix: "/1/", urls: 10_000, guarded: true },
  { name: "100 KiB hits over 500 URLs", prefix: "/100/", urls: 500, guarded: false },
];

/** Its size in KiB is the first part of its path. It is an image, so that no server compresses it. */
function bodyOf(target: string) {
  return createHash("shake128", { outputLength: Number(target.split("/")[1]) * 1024 })
    .update(target)
    .digest();
}

async function startOrigin() {
  const origin = { asked: 0, server: createServer() };
  origin.server.on("request", (request, response) => {
    origin.asked++;
    response
      .setHeader("Cache-Control", "max-age=3600")
      .setHeader("Content-Type", "image/webp")
      .setHeader("ETag", '"1"');
    response.end(bodyOf(request.url));
  });
  await once(origin.server.listen(0, "127.0.0.1"), "listening");
  return origin;
}

async function warm(address, load) {
  for (let attempt = 0; ; attempt++) {
    try {
      return await fetchAll(address, load, bodyOf);
    } catch (error) {
      if (error.code !== "ECONNREFUSED" || attempt === 300) throw error;
      await sleep(100);
    }
  }
}

const median = (values: number[]) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];

async function compare(origin, load, { rounds, seconds }) {
  const servers = [];
  try {
    for (const [name, start] of Object.entries(SERVERS)) {
      servers.push({
        name,
        rounds: [],
        ...(await start({ originPort: origin.server.address().port, guarded: load.guarded })),
      });
      await warm(servers.at(-1).address, load);
      await measure(servers.at(-1), load, 1);
    }
    const askedWhenWarm = origin.asked;
    for (let round = 0; round < rounds; round++) {
      for (const server of servers) server.rounds.push(await measure(server, load, seconds));
    }
    for (const { address } of servers) await fetchAll(address, load, bodyOf);
    if (origin.asked !== askedWhenWarm)
      throw new Error(`${origin.asked - askedWhenWarm} measured requests were not hits`);
  } finally {
    for (const server of servers) await server.stop();
  }
  return servers.map(({ name, rounds: all }) => {
    const [perSecond, cpu, p99] = ["perSecond", "cpuMicroseconds", "p99Ms"].map((key) =>
      median(all.map((each) => each[key])),
    );
    return { name, perSecond, cpu, p99 };
  });
}

/** Spindrift beside its peers, each on the same one core, in alternating rounds. */
export async function run({ quick }: { quick: boolean }) {
  requireProgram("wrk", "wrk");
  const origin = await startOrigin();
  try {
    for (const { name, ...load } of CASES) {
      const rows = await compare(origin, load, quick ? { rounds: 1, seconds: 2 } : { rounds: 5, seconds: 3 });
      console.log(
        `${name}\n\n| server | requests/s | Spindrift ÷ it | CPU per request (µs) | p99 (ms) |\n|---|--:|--:|--:|--:|`,
      );
      for (const { name: server, perSecond, cpu, p99 } of rows) {
        const cells = [
          Math.round(perSecond).toLocaleString("en"),
          (rows[0].perSecond / perSecond).toFixed(2),
          cpu.toFixed(1),
          p99.toFixed(1),
        ];
        console.log(`| ${server} | ${cells.join(" | ")} |`);
      }
      console.log();
    }
  } finally {
    origin.server.close().closeAllConnections();
  }
}
