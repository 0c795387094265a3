/** Hit ratios of the eviction policies, on the real store. The traces are seeded, so the figures repeat exactly. */
import { entryOf, KIB, MIB, openStore, randomOf } from "../store/setup.ts";

const POLICIES = ["S3FIFO", "LRU", "GDSF", "LFUDA"];
const OBJECTS = 100_000;
const MEMORY = 64 * MIB;

/** Draws ranks from 0, each as likely as 1 / (rank + 1) ** skew. */
function zipf(skew: number, random: () => number) {
  let total = 0;
  const upTo = Float64Array.from({ length: OBJECTS }, (_, rank) => (total += (rank + 1) ** -skew));
  return () => {
    const target = random() * total;
    let [low, high] = [0, OBJECTS - 1];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (upTo[middle] < target) low = middle + 1;
      else high = middle;
    }
    return low;
  };
}

/** Each gives the object for a step. */
const TRACES: Record<string, (random: () => number) => (step: number) => number> = {
  "Zipf 0.7": (random) => zipf(0.7, random),
  "Zipf 1.0": (random) => zipf(1, random),
  "Zipf 1.0 with scans"(random) {
    const draw = zipf(1, random);
    return (step) => (step % 30_000 < 10_000 ? OBJECTS + step : draw());
  },
  "Zipf 1.0, shifting"(random) {
    const draw = zipf(1, random);
    return (step) => draw() + Math.floor(step / 100_000) * OBJECTS;
  },
};

/** Log-normal around 4 KiB, up to 1 MiB. Objects of one size share a buffer, which the store counts for each. */
function bodies() {
  const random = randomOf(7);
  const bySize = new Map<number, Buffer>();
  return Array.from({ length: 65_521 }, () => {
    const normal = Math.sqrt(-2 * Math.log(1 - random())) * Math.cos(2 * Math.PI * random());
    const bytes = Math.min(Math.ceil(16 * Math.exp(1.4 * normal)) * 256, 1024 * KIB);
    if (!bySize.has(bytes)) bySize.set(bytes, Buffer.alloc(bytes));
    return bySize.get(bytes);
  });
}

async function replay(eviction: string, trace: Uint32Array, bodyOf: Buffer[]) {
  await using subject = await openStore({ memory: MEMORY, eviction });
  const { store } = subject;
  const seen = { requests: 0, bytes: 0 };
  const hit = { requests: 0, bytes: 0 };
  for (const [step, object] of trace.entries()) {
    const [key, body] = [`example.org/${object}`, bodyOf[object % bodyOf.length]];
    const [entry] = store.variants(key);
    if (entry) store.touch(entry, step, Infinity);
    else store.put(entryOf(key, "", { body }), Infinity);
    if (step % 64 === 0) await new Promise(setImmediate);
    if (step < trace.length / 5) continue;
    for (const tally of entry ? [seen, hit] : [seen]) {
      tally.requests++;
      tally.bytes += body.length;
    }
  }
  return { requests: hit.requests / seen.requests, bytes: hit.bytes / seen.bytes };
}

export async function run({ quick }: { quick: boolean }): Promise<void> {
  const bodyOf = bodies();
  const percent = (ratio) => (100 * ratio).toFixed(1);
  console.log("Percent of requests / of bytes that hit. Target: S3FIFO above LRU on the trace with scans.\n");
  console.log(`| trace | ${POLICIES.join(" | ")} | S3FIFO less LRU |\n${"|---".repeat(POLICIES.length + 2)}|`);
  for (const [name, start] of Object.entries(TRACES)) {
    const objectAt = start(randomOf(1));
    const trace = Uint32Array.from({ length: quick ? 60_000 : 600_000 }, (_, step) => objectAt(step));
    const results = [];
    for (const policy of POLICIES) results.push(await replay(policy, trace, bodyOf));
    const cells = results.map(({ requests, bytes }) => `${percent(requests)} / ${percent(bytes)}`);
    console.log(`| ${name} | ${cells.join(" | ")} | ${percent(results[0].requests - results[1].requests)} |`);
  }
}
