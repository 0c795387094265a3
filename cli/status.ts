import { formatAge, formatBytes, formatCount, formatShare } from "../sidecar/admin/page/browser/figures.ts";
import { countersOf, hitRatioOf, type ReplicaStatus } from "../sidecar/admin/page/browser/report.ts";
import { alertsOf } from "../sidecar/admin/page/browser/alerts.ts";
import { formatTable, printable } from "./output.ts";
import { type AdminEndpoint, callAdmin, type RunningPool } from "./running/admin.ts";
import { type FindOptions, findPools } from "./running/find.ts";

type Unreached = Pick<ReplicaStatus, "kind" | "name" | "namespace" | "replica"> & { error: string };
type StatusResult = ReplicaStatus | Unreached;
type Columns = Record<string, (status: ReplicaStatus) => string | undefined>;

function usage(tier: { bytes: number; capacityBytes: number } | undefined): string | undefined {
  return tier && `${formatBytes(tier.bytes)} of ${formatBytes(tier.capacityBytes)}`;
}

function tally<Item>(items: Item[] | undefined, isHealthy: (item: Item) => boolean): string | undefined {
  return items?.length ? `${items.filter(isHealthy).length}/${items.length}` : undefined;
}

const COLUMNS: Record<RunningPool["kind"], Columns> = {
  CacheSite: {
    REQUESTS: (status) => formatCount(countersOf(status).requests),
    HITS: (status) => formatShare(hitRatioOf(status)),
    MEMORY: ({ store }) => usage(store?.memory),
    DISK: ({ store }) => usage(store?.disk),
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

async function read({ kind, name, namespace }: RunningPool, replica: AdminEndpoint): Promise<StatusResult> {
  try {
    const { status, body } = await callAdmin<ReplicaStatus>(replica, "/status");
    if (status !== 200) throw new Error(`it answered ${status}`);
    return body;
  } catch (error) {
    return { kind, name, namespace, replica: replica.name, error: (error as Error).message };
  }
}

/** A column that no replica has anything for, such as DISK, is left out. */
function tableOf(kind: RunningPool["kind"], results: StatusResult[]): string {
  const columns = Object.entries<Columns[string]>({
    SERIAL: ({ serial }) => serial,
    ...COLUMNS[kind],
    AGE: ({ startedAt }) => formatAge(Date.now() - Date.parse(startedAt)),
  }).filter(([, cell]) => results.some((result) => !("error" in result) && cell(result) !== undefined));
  const rows = results.map((result) => {
    if ("error" in result) return [result.replica, "unreachable", ...columns.map(() => "-")];
    return [result.replica, result.ready ? "ready" : "not-ready", ...columns.map(([, cell]) => cell(result) ?? "-")];
  });
  return formatTable([["REPLICA", "STATE", ...columns.map(([heading]) => heading)], ...rows]);
}

function describe({ kind, name }: RunningPool, results: StatusResult[], where: string): string {
  if (results.length === 0) return printable(`${kind} ${name} ${where} has no replicas`);
  const notes = results.flatMap((result) => {
    const troubles = "error" in result ? [result.error] : alertsOf(result);
    return troubles.map((trouble) => printable(`${result.replica}: ${trouble}`));
  });
  return [printable(`${kind} ${name} ${where}`), tableOf(kind, results), ...notes].join("\n");
}

export async function statusCommand(options: FindOptions): Promise<void> {
  const { pools, where } = await findPools(options);
  const results = await Promise.all(
    pools.map((pool) => Promise.all(pool.replicas.map((replica) => read(pool, replica)))),
  );
  if (options.output === "json") console.log(JSON.stringify(results.flat(), null, 2));
  else console.log(pools.map((pool, index) => describe(pool, results[index]!, where)).join("\n\n"));
  if (results.flat().some((result) => "error" in result)) process.exitCode = 1;
}
