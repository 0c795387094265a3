import { Histogram } from "prom-client";
import type { Response } from "../http/response.ts";
import type { Context } from "../runtime/component.ts";
import { publishMetric } from "../runtime/metrics.ts";
import type { Entry } from "../store/store.ts";
import { plainSpelling, type PurgeOrder } from "./log/purge.ts";
import type { PurgeService } from "./service.ts";
import type { PurgeOutcome } from "./sync/pending-acks.ts";
import { tagsOf } from "./tags.ts";

declare module "../store/store.ts" {
  interface Entry {
    /** The position in the purge log up to which the entry has been checked. It is 0 on a new entry. */
    checked: number;
  }
}

export type Purgeable = Pick<Entry, "url" | "tags" | "stamp" | "checked" | "requestedAtMs">;

/** Describes a copy that is not in the store, so that the log can say whether it has been purged. */
export function purgeableOf(url: string, tags: Entry["tags"], from: Pick<Entry, "stamp" | "requestedAtMs">): Purgeable {
  return { url, tags, stamp: from.stamp, requestedAtMs: from.requestedAtMs, checked: 0 };
}

/**
 * - `valid`: no purge has touched it.
 * - `softly-purged`: it counts as stale, and the policy's stale windows apply.
 * - `unproven`: it may have missed a purge. It is revalidated, and served unchecked only as stale-if-error.
 * - `purged`: it is never used again.
 */
export type PurgeStatus = "valid" | "softly-purged" | "unproven" | "purged";

/** What the rest of a site needs from the purge log. */
export interface Purges {
  /** The log's current version. A fill takes it before it asks the origin. It means the same on every replica. */
  stamp(): string;
  /** On the hit path. May move the entry's `stamp` forward and set its `checked`. */
  statusOf(entry: Purgeable): PurgeStatus;
  /** When a soft purge made the entry stale, by the clock of the replica that took it. Infinity if none has. */
  softlyPurgedAtMs(entry: Purgeable): number;
  /** The tags that a response's fields declare. */
  tagsOf(headers: Response["headers"]): readonly string[];
  /** Purges these URLs (as in `Entry.url`) across the pool. Resolves within a bounded time and never rejects. */
  invalidate(urls: string[]): Promise<void>;
  /** Purges across the pool and its linked sites. Resolves within a bounded time and never rejects. */
  submit(orders: PurgeOrder[]): Promise<PurgeReply>;
  /** Counts a purge that was not accepted. */
  countRefusal(reason: "forbidden" | "not-understood"): void;
}

export interface PurgeReply {
  status: 200 | 202 | 503;
  message: string;
  /** The replicas and sites that did not confirm it. */
  unreached: string[];
}

const RESULTS = { 200: "done", 202: "pending", 503: "unconfirmed" } as const;

function replyTo(outcome: PurgeOutcome | undefined, maxDelayMs: number): Omit<PurgeReply, "unreached"> {
  if (!outcome) return { status: 503, message: "This replica is starting or stopping. Send the purge to another." };
  if (outcome.unreached.length === 0) return { status: 200, message: "Purged." };
  const names = outcome.unreached.join(", ");
  if (!outcome.isBounded) {
    return { status: 503, message: `Purged only here: ${names} may go on using old copies. Send the purge there too.` };
  }
  const promise = `Old copies there go out of use within ${maxDelayMs / 1000}s.`;
  return { status: 202, message: `Purged, but could not reach ${names}. ${promise}` };
}

export function createPurges({ metrics }: Context, service: PurgeService): Purges {
  const { log, sync } = service;
  const counts = { done: 0, pending: 0, unconfirmed: 0, forbidden: 0, "not-understood": 0 };
  publishMetric(metrics, "spindrift_purges_total", "Purges that this replica was sent.", () => counts, "result");
  publishMetric(
    metrics,
    "spindrift_purge_lag_seconds",
    "How far back this replica may have missed a purge.",
    () => service.status().lagSeconds,
  );
  publishMetric(metrics, "spindrift_purge_up_to_date", "1 while the lag is within purge.maxDelay, else 0.", () =>
    Number(service.status().upToDate),
  );
  const durations = new Histogram({
    name: "spindrift_purge_duration_seconds",
    help: "The time from accepting a purge to answering it.",
    buckets: [0.001, 0.005, 0.025, 0.1, 0.5, 1, 2.5],
    registers: [metrics],
  });

  async function submit(orders: PurgeOrder[]): Promise<PurgeReply> {
    const stopTimer = durations.startTimer();
    const outcome = await service.submit(orders);
    const reply = replyTo(outcome, sync.peers.maxDelayMs);
    stopTimer();
    counts[RESULTS[reply.status]]++;
    return { ...reply, unreached: outcome?.unreached ?? [] };
  }

  return {
    stamp: () => log.stamp(),
    statusOf: (entry) => sync.statusOf(entry),
    softlyPurgedAtMs: (entry) => log.softlyPurgedAtMs(entry),
    tagsOf,
    submit,
    countRefusal: (reason) => void counts[reason]++,
    async invalidate(urls) {
      if (urls.length > 0) await submit([{ effect: "hard", scope: "url", names: urls.map(plainSpelling) }]);
    },
  };
}
