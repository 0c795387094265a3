import type { IncomingMessage } from "node:http";
import type { Purges } from "../purge/purges.ts";
import type { Context } from "../runtime/component.ts";
import type { Entry, Store } from "../store/store.ts";
import type { Ownership } from "./ownership.ts";
import type { PeerClient } from "./peer-client.ts";
import type { PeerSource } from "./pool.ts";
import { ENTRIES_PATH, formatEntries, parseEntries } from "./wire.ts";

const HANDOVER_MS = 20_000;
const PATIENCE_MS = 3000;
const BATCH_BYTES = 2 ** 20;
const ENTRY_OVERHEAD_BYTES = 2048;

export interface Handover {
  context: Context;
  store: Store;
  purges: Purges;
  ownership: Ownership;
  client: PeerClient;
  onSent(count: number): void;
}

/** Sends each entry to its heir, or to the next one if that fails. */
async function deliver(entries: Entry[], handover: Handover, deadlineMs: number): Promise<void> {
  const { context, ownership, client } = handover;
  if (performance.now() > deadlineMs) return;
  const byHeir = Map.groupBy(entries, ({ key }) => ownership.heirOf(key));
  const deliveries = Array.from(byHeir, async ([heir, share]) => {
    if (!heir) return;
    const body = formatEntries(share, context.clock.nowMs());
    const call = { path: ENTRIES_PATH, type: "application/octet-stream", body, patienceMs: PATIENCE_MS };
    const reply = await client.post(heir.address, call).catch(() => undefined);
    if (reply?.status === 204) return handover.onSent(share.length);
    ownership.shun(heir);
    await deliver(share, handover, deadlineMs);
  });
  await Promise.all(deliveries);
}

/** Gives this replica's entries to those who will own them, the most valuable first, one small batch at a time. */
export async function handOver(handover: Handover): Promise<void> {
  const { store, purges, ownership } = handover;
  const deadlineMs = performance.now() + HANDOVER_MS - PATIENCE_MS;
  const batch = new Map<Entry, () => void>();
  let bytes = 0;
  const flush = async (): Promise<void> => {
    await deliver([...batch.keys()], handover, deadlineMs);
    for (const unpin of batch.values()) unpin();
    batch.clear();
    bytes = 0;
  };
  for await (const key of store.keys()) {
    if (performance.now() > deadlineMs || !ownership.heirOf(key)) break;
    for (const entry of (await store.load(key)) ?? store.variants(key)) {
      // The heir may never have heard of the replica that makes an entry unproven here, and would trust it.
      if (batch.has(entry) || ["purged", "unproven"].includes(purges.statusOf(entry))) continue;
      batch.set(entry, store.pin(entry));
      bytes += entry.body.length + ENTRY_OVERHEAD_BYTES;
    }
    if (bytes >= Math.min(BATCH_BYTES, store.maxEntryBytes)) await flush();
  }
  await flush();
}

/** Takes a batch from a leaving replica, and says how many entries it held. */
export async function receiveHandover(
  request: IncomingMessage,
  store: Store,
  lender: PeerSource,
  nowMs: number,
): Promise<number> {
  const length = Number(request.headers["content-length"]);
  const reservation = store.reserve();
  try {
    // A batch that ends in a large entry must find room in the store, or be let go.
    const hasRoom = length <= 2 * BATCH_BYTES || reservation.grow(length);
    const bytes = Buffer.allocUnsafe(hasRoom ? length : 0);
    let at = 0;
    for await (const chunk of request) if (hasRoom) at += (chunk as Buffer).copy(bytes, at);
    reservation.release();
    const entries = [...parseEntries(bytes.subarray(0, at), nowMs)];
    for (const entry of entries) lender.storeHandedOver(entry);
    return entries.length;
  } finally {
    reservation.release();
  }
}
