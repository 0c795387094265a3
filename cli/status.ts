import { formatAge, formatBytes, formatCount, formatShare } from "../sidecar/admin/page/browser/figures.ts";
import { countersOf, hitRatioOf, type ReplicaStatus } from "../sidecar/admin/page/browser/report.ts";
import { troublesOf } from "../sidecar/admin/page/browser/troubles.ts";
import { printable } from "./files/fault.ts";
import { ask } from "./running/admin.ts";
import { findTargets, type TargetOptions } from "./running/find.ts";
import { formatTable } from "./running/table.ts";
import type { Reachable, Target } from "./running/target.ts";

type Unreached = Pick<ReplicaStatus, "kind" | "name" | "namespace" | "replica"> & { error: string };
type Reading = ReplicaStatus | Unreached;
type Columns = Record<string, (status: ReplicaStatus) => string | undefined>;

function fill(tier: { bytes: number; capacityBytes: number } | undefined): string | undefined {
  return tier && `${formatBytes(tier.bytes)} of ${formatBytes(tier.capacityBytes)}`;
}

function tally<Item>(items: Item[] | undefined, isWell: (item: Item) => boolean): string | undefined {
  return items?.length ? `${items.filter(isWell).length}/${items.length}` : undefined;
}

const COLUMNS: Record<Target["kind"], Columns> = {
  CacheSite: {
    REQUESTS: (status) => formatCount(countersOf(status).requests),
    HITS: (status) => formatShare(hitRatioOf(status)),
    MEMORY: ({ store }) => fill(store?.memory),
    DISK: ({ store }) => fill(store?.disk),
    ORIGINS: ({ origins }) => tally(origins, ({ state }) => state === "up"),
    HOME: ({ replicaOf }) => replicaOf?.state,
    REMOTES: ({ remotes }) => tally(remotes, ({ state }) => state === "Up"),
  },
  Redirector: {
    TARGETS: ({ targets }) =>
      tally(
        targets?.filter(({ enabled }) => enabled),
        ({ health }) => health === "Up",
      ),
    REDIRECTS: (status) => formatCount(countersOf(status).redirects),
    "DNS ANSWERS": (status) => formatCount(countersOf(status).dnsAnswers),
    ROUTING: ({ routing }) => routing?.state,
  },
};

async function read({ kind, name, namespace }: Target, replica: Reachable): Promise<Reading> {
  try {
    const { status, body } = await ask<ReplicaStatus>(replica, "/status");
    if (status !== 200) throw new Error(`it answered ${status}`);
    return body;
  } catch (error) {
    return { kind, name, namespace, replica: replica.name, error: (error as Error).message };
  }
}

/** A column that no replica has anything for, such as DISK, is left out. */
function tableOf(kind: Target["kind"], readings: Reading[]): string {
  const columns = Object.entries<Columns[string]>({
    SERIAL: ({ serial }) => serial,
    ...COLUMNS[kind],
    AGE: ({ startedAt }) => formatAge(Date.now() - Date.parse(startedAt)),
  }).filter(([, cell]) => readings.some((reading) => !("error" in reading) && cell(reading) !== undefined));
  const rows = readings.map((reading) => {
    if ("error" in reading) return [reading.replica, "unreachable", ...columns.map(() => "-")];
    return [reading.replica, reading.ready ? "ready" : "not-ready", ...columns.map(([, cell]) => cell(reading) ?? "-")];
  });
  return formatTable([["REPLICA", "STATE", ...columns.map(([heading]) => heading)], ...rows]);
}

function describe({ kind, name }: Target, readings: Reading[], where: string): string {
  if (readings.length === 0) return printable(`${kind} ${name} ${where} has no replicas`);
  const notes = readings.flatMap((reading) => {
    const troubles = "error" in reading ? [reading.error] : troublesOf(reading);
    return troubles.map((trouble) => printable(`${reading.replica}: ${trouble}`));
  });
  return [printable(`${kind} ${name} ${where}`), tableOf(kind, readings), ...notes].join("\n");
}

export async function status(options: TargetOptions): Promise<void> {
  const { targets, where } = await findTargets(options);
  const readings = await Promise.all(
    targets.map((target) => Promise.all(target.replicas.map((replica) => read(target, replica)))),
  );
  if (options.output === "json") console.log(JSON.stringify(readings.flat(), null, 2));
  else console.log(targets.map((target, index) => describe(target, readings[index]!, where)).join("\n\n"));
  if (readings.flat().some((reading) => "error" in reading)) process.exitCode = 1;
}
