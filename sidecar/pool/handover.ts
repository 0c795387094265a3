import type { IncomingMessage } from "node:http";
import type { Purges } from "../purge/purges.ts";
import type { Clock } from "../runtime/clock.ts";
import type { Context } from "../runtime/component.ts";
import { publishMetric } from "../runtime/metrics.ts";
import type { Entry, Store } from "../store/store.ts";
import type { PoolClient } from "./client.ts";
import type { PeerSource } from "./pool.ts";
import { ENTRIES_PATH, formatEntries, parseEntries } from "./wire.ts";

const HANDOVER_MS = 20_000;
const IDLE_TIMEOUT_MS = 3000;
const BATCH_BYTES = 2 ** 20;
const ENTRY_OVERHEAD_BYTES = 2048;

export interface HandoverDependencies {
  store: Store;
  purges: Purges;
  pool: Pick<PoolClient, "ownership" | "http">;
  cache: PeerSource;
}

/** Moves entries from a leaving replica to their next owners, and takes them in on the other side. */
export class Handover {
  readonly #clock: Clock;
  readonly #deps: HandoverDependencies;
  readonly #counts = { sent: 0, received: 0 };

  constructor({ clock, metrics }: Context, deps: HandoverDependencies) {
    this.#clock = clock;
    this.#deps = deps;
    const help = "Entries handed over by leaving replicas.";
    publishMetric(metrics, "spindrift_pool_handover_entries_total", help, () => this.#counts, "direction");
  }

  /** Sends this replica's entries, the most valuable first, one small batch at a time. */
  async sendAll(): Promise<void> {
    const { store, purges, pool } = this.#deps;
    const deadlineMs = performance.now() + HANDOVER_MS - IDLE_TIMEOUT_MS;
    const batch = new Map<Entry, () => void>();
    let bytes = 0;
    const flush = async (): Promise<void> => {
      await this.#send([...batch.keys()], deadlineMs);
      for (const unpin of batch.values()) unpin();
      batch.clear();
      bytes = 0;
    };
    for await (const key of store.keys()) {
      if (performance.now() > deadlineMs || !pool.ownership.successorOf(key)) break;
      for (const entry of (await store.load(key)) ?? store.variants(key)) {
        // The successor may not know the silent replica that makes an entry unproven here, and would trust the entry.
        if (batch.has(entry) || ["purged", "unproven"].includes(purges.statusOf(entry))) continue;
        batch.set(entry, store.pin(entry));
        bytes += entry.body.length + ENTRY_OVERHEAD_BYTES;
      }
      if (bytes >= Math.min(BATCH_BYTES, store.maxEntryBytes)) await flush();
    }
    await flush();
  }

  /** Stores one batch from a leaving replica. */
  async receive(request: IncomingMessage): Promise<void> {
    const { store, cache } = this.#deps;
    const nowMs = this.#clock.nowMs();
    const length = Number(request.headers["content-length"]);
    const reservation = store.reserve();
    try {
      // A batch that ends in a large entry is discarded unless the store can reserve room for it.
      const hasRoom = length <= 2 * BATCH_BYTES || reservation.grow(length);
      const bytes = Buffer.allocUnsafe(hasRoom ? length : 0);
      let at = 0;
      for await (const chunk of request) if (hasRoom) at += (chunk as Buffer).copy(bytes, at);
      reservation.release();
      const entries = [...parseEntries(bytes.subarray(0, at), nowMs)];
      for (const entry of entries) cache.storeHandedOver(entry);
      this.#counts.received += entries.length;
    } finally {
      reservation.release();
    }
  }

  /** Sends each entry to its successor or, if that fails, to the next in rank. */
  async #send(entries: Entry[], deadlineMs: number): Promise<void> {
    const { ownership, http } = this.#deps.pool;
    if (performance.now() > deadlineMs) return;
    const bySuccessor = Map.groupBy(entries, ({ key }) => ownership.successorOf(key));
    const sends = Array.from(bySuccessor, async ([successor, share]) => {
      if (!successor) return;
      const body = formatEntries(share, this.#clock.nowMs());
      const reply = await http.post(successor.address, ENTRIES_PATH, body, IDLE_TIMEOUT_MS).catch(() => undefined);
      if (reply?.status === 204) return void (this.#counts.sent += share.length);
      ownership.eject(successor);
      await this.#send(share, deadlineMs);
    });
    await Promise.all(sends);
  }
}
