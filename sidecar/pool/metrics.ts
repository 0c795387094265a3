import { Counter, Gauge, Histogram, type Registry } from "prom-client";

/** Plain numbers, which a scrape publishes. */
export function createPoolCounters(): PoolCounters {
  return {
    purges: { done: 0, pending: 0, unconfirmed: 0, forbidden: 0, "not-understood": 0 },
    borrows: { hit: 0, fill: 0, recalled: 0, failed: 0 },
    handovers: { sent: 0, received: 0 },
  };
}

export interface PoolCounters {
  purges: Record<"done" | "pending" | "unconfirmed" | "forbidden" | "not-understood", number>;
  borrows: Record<"hit" | "fill" | "recalled" | "failed", number>;
  handovers: Record<"sent" | "received", number>;
}

export interface PoolGauges {
  lagSeconds: number;
  upToDate: boolean;
  members: Record<"answering" | "silent", number>;
}

/** Gives the function that records how long a purge took. */
export function publishPoolMetrics(
  registry: Registry,
  counts: PoolCounters,
  read: () => PoolGauges,
): (seconds: number) => void {
  const registers = [registry];
  const count = (name: string, help: string, label: string, values: Record<string, number>): Counter =>
    new Counter({
      name,
      help,
      registers,
      labelNames: [label],
      collect() {
        this.reset();
        for (const [value, total] of Object.entries(values)) this.inc({ [label]: value }, total);
      },
    });
  const gauge = (name: string, help: string, set: (gauge: Gauge) => void, labelNames: string[] = []): Gauge =>
    new Gauge({
      name,
      help,
      registers,
      labelNames,
      collect() {
        set(this);
      },
    });

  count("spindrift_purges_total", "Purges that this replica was sent.", "result", counts.purges);
  count("spindrift_pool_borrows_total", "Requests to other replicas for an entry.", "result", counts.borrows);
  count(
    "spindrift_pool_handover_entries_total",
    "Entries handed over by leaving replicas.",
    "direction",
    counts.handovers,
  );
  gauge("spindrift_purge_lag_seconds", "How far back this replica may have missed a purge.", (lag) =>
    lag.set(read().lagSeconds),
  );
  gauge("spindrift_purge_up_to_date", "1 while the lag is within purge.maxDelay, else 0.", (upToDate) =>
    upToDate.set(Number(read().upToDate)),
  );
  const setMembers = (members: Gauge): void => {
    for (const [state, total] of Object.entries(read().members)) members.set({ state }, total);
  };
  gauge("spindrift_pool_members", "Replicas that this one knows of, itself included.", setMembers, ["state"]);
  const durations = new Histogram({
    name: "spindrift_purge_duration_seconds",
    help: "The time from accepting a purge to answering it.",
    buckets: [0.001, 0.005, 0.025, 0.1, 0.5, 1, 2.5],
    registers,
  });
  return (seconds) => durations.observe(seconds);
}
