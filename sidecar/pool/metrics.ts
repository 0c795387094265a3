import type { Gauge, Registry } from "prom-client";
import { publishCounter, publishGauge } from "../runtime/metrics.ts";
import type { MemberStatus } from "./status.ts";

/** Plain numbers, which a scrape publishes. */
export interface PoolCounters {
  borrows: Record<"hit" | "fill" | "recalled" | "failed", number>;
  handovers: Record<"sent" | "received", number>;
}

export function publishPoolMetrics(registry: Registry, members: () => MemberStatus[]): PoolCounters {
  const borrows = { hit: 0, fill: 0, recalled: 0, failed: 0 };
  const handovers = { sent: 0, received: 0 };
  publishCounter(
    registry,
    "spindrift_pool_borrows_total",
    "Requests to other replicas for an entry.",
    "result",
    borrows,
  );
  publishCounter(
    registry,
    "spindrift_pool_handover_entries_total",
    "Entries handed over by leaving replicas.",
    "direction",
    handovers,
  );
  const setMembers = (gauge: Gauge): void => {
    const all = members();
    const answering = all.filter((member) => member.answering).length;
    gauge.set({ state: "answering" }, answering);
    gauge.set({ state: "silent" }, all.length - answering);
  };
  publishGauge(registry, "spindrift_pool_members", "Replicas that this one knows of, itself included.", setMembers, [
    "state",
  ]);
  return { borrows, handovers };
}
