// The browser is sent this folder alone, so only types may be imported from outside it.
import type { RedirectorReport } from "../../../../crds/redirector/report.ts";
import type { RenderedConfig, ReplicaReport } from "../../../../crds/rendered.ts";
import type { HomeStatus, RemoteStatus } from "../../../../crds/site/replication-status.ts";
import type { TrafficReport, TrafficResult } from "../../../../crds/traffic.ts";
import type { ReasonText } from "../../../cache/reasons.ts";
import type { MemberStatus } from "../../../pool/status.ts";
import type { TargetCounter } from "../../../redirect/steer/counters.ts";
import type { StoreReport } from "../../../store/report.ts";
import type { FailureNote, HealthState } from "../../../upstream/health.ts";

/** What the page and `spindrift status` read of `/status`. A part is absent until a configuration runs. */
export interface ReplicaStatus
  extends Pick<ReplicaReport, "serial" | "ready" | "rejected" | "listeners">, Partial<RedirectorReport> {
  kind: RenderedConfig["kind"];
  name: string;
  namespace: string;
  replica: string;
  startedAt: string;
  traffic?: TrafficReport;
  cache?: { fills: number; waiting: number };
  store?: StoreReport;
  origins?: {
    name: string;
    state: HealthState;
    backup: boolean;
    active?: number;
    lastFailure?: FailureNote & { at: string };
  }[];
  pool?: { members: MemberStatus[]; purges: { upToDate: boolean } };
  remotes?: RemoteStatus[];
  replicaOf?: HomeStatus;
  /** A Redirector's, by target. */
  answers?: Record<string, TargetCounter>;
}

export type Counters = Record<"requests" | "bytes" | "hits" | "lookups" | "redirects" | "dnsAnswers", number>;
export type CounterSample = Counters & { atMs: number };

/** All that one drawing of the page needs. */
export interface PageView {
  status: ReplicaStatus;
  /** Oldest first. */
  samples: CounterSample[];
  /** By reason. */
  meanings: Record<string, ReasonText>;
  /** By the replica's clock, which the browser's may not agree with. */
  nowMs: number;
}

const HIT_RESULTS: TrafficResult[] = ["hit", "stale"];
/** Purges and requests that a filter answers never reach the cache, and so do not count against the hit ratio. */
export const MISS_RESULTS: TrafficResult[] = ["revalidated", "miss", "pass", "error"];

export function sum(numbers: number[]): number {
  return numbers.reduce((total, number) => total + number, 0);
}

export function countersOf({ traffic, answers = {} }: ReplicaStatus): Counters {
  const count = (results: TrafficResult[]): number => sum(results.map((one) => traffic?.byResult[one]?.requests ?? 0));
  return {
    requests: traffic?.requests ?? 0,
    bytes: traffic?.bytes ?? 0,
    hits: count(HIT_RESULTS),
    lookups: count([...HIT_RESULTS, ...MISS_RESULTS]),
    redirects: sum(Object.values(answers).map(({ HTTP }) => HTTP)),
    dnsAnswers: sum(Object.values(answers).map(({ A, AAAA }) => A + AAAA)),
  };
}

export function hitRatioOf(status: ReplicaStatus): number | undefined {
  const { hits, lookups } = countersOf(status);
  return lookups > 0 ? hits / lookups : undefined;
}
