import { HOME } from "../purge/sync/sites.ts";
import type { RpcMethod } from "../runtime/rpc.ts";
import type { StrategyDependencies } from "./dependencies.ts";

/**
 * Each document has an owner: the replica of the home that owns its URL. Every replica that holds or serves the
 * document reports to that owner, so that the origin is asked once, and a strategy is chosen once, for all sites.
 */
export interface DocumentRef {
  /** `scheme://authority/target`, as in a cache key. */
  url: string;
}

interface OwnerCall<Item, Reply> {
  /** The name of the RPC method, both between sites and within the home's pool. */
  name: string;
  /** Whether this replica's items go to the owners at its home, and not to those in its own pool. */
  isForHome(): boolean;
  /** Runs on the owner, and gives a reply for each item. `site` is the remote's name, or empty for the owner's own. */
  handle(items: Item[], site: string): Reply[] | Promise<Reply[]>;
}

/** Gives a reply for each item, or null where its owner was not reached before the signal. Never rejects. */
export type CallOwners<Item, Reply> = (items: Item[], signal: AbortSignal) => Promise<(Reply | null)[]>;

export function registerOwnerCall<Item extends DocumentRef, Reply>(
  { pool, links }: Pick<StrategyDependencies, "pool" | "links">,
  { name, isForHome, handle }: OwnerCall<Item, Reply>,
): CallOwners<Item, Reply> {
  const toHome: RpcMethod<Item[], (Reply | null)[]> = { name };
  const toOwner: RpcMethod<{ items: Item[]; site: string }, Reply[]> = { name };

  async function fanOut(items: Item[], site: string, signal?: AbortSignal): Promise<(Reply | null)[]> {
    const replies = new Map<Item, Reply | undefined>();
    const byOwner = Map.groupBy(items, ({ url }) => pool.ownerOf(url));
    const calls = Array.from(byOwner, async ([owner, owned]) => {
      const response = await pool.rpc.call(owner, toOwner, { items: owned, site }, signal);
      owned.forEach((item, index) => replies.set(item, response[index]));
    });
    await Promise.allSettled(calls);
    return items.map((item) => replies.get(item) ?? null);
  }

  pool.rpc.handle(toOwner, ({ items, site }) => handle(items, site));
  links.rpc.handle(toHome, (items, { site }) => fanOut(items, site));
  return async (items, signal) => {
    if (items.length === 0) return [];
    if (!isForHome()) return fanOut(items, "", signal);
    return links.rpc.call(HOME, toHome, items, signal).catch(() => items.map(() => null));
  };
}

/** Well under what a call may carry, even if every character must be escaped. */
const BATCH_BYTES = 128 * 1024;

/** Reads the items lazily, so that a batch is current when it is sent. An undefined item is skipped. */
export function* batchesOf<Item>(items: Iterable<Item | undefined>, maxItems: number): Generator<Item[]> {
  let batch: Item[] = [];
  let bytes = 0;
  let seen = 0;
  for (const item of items) {
    if (item !== undefined) {
      batch.push(item);
      bytes += JSON.stringify(item).length;
    }
    // An empty batch lets the caller yield to clients during a long stretch of skipped items.
    if (batch.length < maxItems && bytes < BATCH_BYTES && ++seen < 500) continue;
    yield batch;
    [batch, bytes, seen] = [[], 0, 0];
  }
  if (batch.length > 0) yield batch;
}
