/** How the operator's time, requests and memory grow with the number of sites, and how soon an edit is live. */
import { setTimeout as sleep } from "node:timers/promises";

const EDIT_TARGET_MS = 2000;
const POLL_MS = 250;
const LONGEST_WAIT_MS = 600_000;

export async function run({ quick }: { quick: boolean }): Promise<void> {
  if (!process.env.SPINDRIFT_TEST_KUBECONFIG) {
    return console.log("Not measured: this one needs a cluster. Run `test/cluster/run --exec npm run bench -- sites`.");
  }
  const counts = quick ? [2, 20] : [20, 200];
  console.log("Sites have no replicas and are applied at once, to an operator that has just started.\n");
  console.log(
    "| sites | s to all Ready | operator's CPU, s | reads | writes | writes once settled | resident MiB | added |",
  );
  console.log(`${"|---".repeat(8)}|`);
  const rows = [];
  for (const count of counts) {
    const row = await measure(count);
    const { seconds, cpuSeconds, reads, writes, laterWrites, mebibytes, addedMebibytes } = row;
    const cells = [count, seconds.toFixed(1), cpuSeconds.toFixed(1), reads, writes, laterWrites];
    console.log(`| ${[...cells, Math.round(mebibytes), Math.round(addedMebibytes)].join(" | ")} |`);
    rows.push(row);
  }
  const growth = (field: string) => `${(rows[1][field] / rows[0][field]).toFixed(1)}×`;
  console.log(
    `\nTen times the sites: ${growth("seconds")} the time, ${growth("writes")} the writes, ${growth("mebibytes")} the memory.`,
  );
  await timeEdits(quick ? 3 : 20);
}

async function timeEdits(edits: number): Promise<void> {
  const { resource, within } = await import("../cluster/harness/kubectl.ts");
  const { timeEdit } = await import("../cluster/harness/edits.ts");
  const namespace = within(`bench-edits-${process.pid}`);
  await namespace.create();
  await namespace.apply(resource("CacheSite", "wiki", { origins: [{ url: "http://web" }], replicas: 3 }));
  await namespace.ready("cachesite/wiki");
  const tookMs = [];
  for (let edit = 0; edit < edits; edit++) {
    tookMs.push((await timeEdit(namespace, "wiki", { hosts: [`edit-${edit}.example.org`] })).tookMs);
  }
  tookMs.sort((a, b) => a - b);
  const [median, longest] = [tookMs[edits >> 1], tookMs.at(-1)];
  console.log(
    `\nFrom starting kubectl to an edit being live on all three replicas: median ${median} ms, longest ${longest} ms ` +
      `of ${edits}. Within ${EDIT_TARGET_MS} ms: ${longest < EDIT_TARGET_MS ? "met" : "MISSED"}.`,
  );
  await namespace.kubectl("delete", "namespace", namespace.name, "--wait=false");
}

async function measure(count: number) {
  const { install, leader, operatorMetric, writesBy } = await import("../cluster/harness/chart.ts");
  const { kubectl, resource, within } = await import("../cluster/harness/kubectl.ts");
  const namespace = within(`bench-${count}-${process.pid}`);
  await namespace.create();
  await install(["operator.replicas=1", `watchNamespaces={${namespace.name}}`]);
  const pod = await leader();
  const read = async () => ({
    atMs: performance.now(),
    cpuSeconds: await operatorMetric(pod, "process_cpu_seconds_total"),
    reads: await operatorMetric(pod, "spindrift_operator_api_requests_total", /verb="GET",resource="(?!leases)/),
    writes: await writesBy(pod),
    mebibytes: (await operatorMetric(pod, "process_resident_memory_bytes")) / 2 ** 20,
  });

  const before = await read();
  const startedMs = performance.now();
  const spec = { origins: [{ url: "http://web" }], replicas: 0 };
  await namespace.apply(...Array.from({ length: count }, (_, index) => resource("CacheSite", `site-${index}`, spec)));
  while ((await operatorMetric(pod, "spindrift_operator_resource_ready")) < count) {
    if (performance.now() - startedMs > LONGEST_WAIT_MS) throw new Error("the sites never became Ready");
    await sleep(POLL_MS);
  }
  const after = await read();

  // The last site's event follows its status.
  await sleep(2000);
  const settled = await writesBy(pod);
  await namespace.kubectl("annotate", "cachesites", "--all", "example.org/touched=yes");
  await sleep(2000);
  const laterWrites = (await writesBy(pod)) - settled;

  await install();
  await kubectl("delete", "namespace", namespace.name, "--timeout=10m");
  return {
    seconds: (after.atMs - startedMs) / 1000,
    cpuSeconds: after.cpuSeconds - before.cpuSeconds,
    reads: after.reads - before.reads,
    writes: settled - before.writes,
    laterWrites,
    mebibytes: after.mebibytes,
    addedMebibytes: after.mebibytes - before.mebibytes,
  };
}
