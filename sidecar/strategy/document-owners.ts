import type { StrategyDependencies } from "./dependencies.ts";

/**
 * Each document has a keeper: the replica of the home that owns its URL. Whoever holds or serves the document tells its
 * keeper so, which is how the origin is asked once, and a strategy chosen once, for all sites.
 */
export interface DocumentRef {
  /** `scheme://authority/target`, as in a cache key. */
  url: string;
}

export interface OwnerCall<Item, Reply> {
  name: string;
  /** Whether this replica's items are for its home's keepers, and not those of its own pool. */
  isForHome(): boolean;
  /** Runs on the keeper, and gives a reply for each item. `site` is the remote's name, or empty for its own. */
  keep(items: Item[], site: string): Promise<Reply[]>;
}

/** Gives a reply for each item, or null where its keeper was not reached before the signal. Never rejects. */
export type CallOwners<Item, Reply> = (items: Item[], signal: AbortSignal) => Promise<(Reply | null)[]>;

export function openOwnerCall<Item extends DocumentRef, Reply>(
  { pool, links }: Pick<StrategyDependencies, "pool" | "links">,
  { name, isForHome, keep }: OwnerCall<Item, Reply>,
): CallOwners<Item, Reply> {
  async function spread(items: Item[], site: string): Promise<(Reply | null)[]> {
    const replies = new Map<Item, Reply | undefined>();
    const calls = Array.from(
      Map.groupBy(items, ({ url }) => pool.ownerOf(url)),
      async ([keeper, own]) => {
        const answered = (await pool.rpc.call(keeper, name, { items: own, site })) as Reply[];
        own.forEach((item, index) => replies.set(item, answered[index]));
      },
    );
    await Promise.allSettled(calls);
    return items.map((item) => replies.get(item) ?? null);
  }

  pool.rpc.answer(name, ({ items, site }: { items: Item[]; site: string }) => keep(items, site));
  links.handle(name, (items, { site }) => spread(items as Item[], site));
  return async (items, signal) => {
    if (items.length === 0) return [];
    const told = isForHome() ? (links.call(name, items, signal) as Promise<(Reply | null)[]>) : spread(items, "");
    const { promise, resolve } = Promise.withResolvers<(Reply | null)[]>();
    const giveUp = (): void => resolve(items.map(() => null));
    signal.addEventListener("abort", giveUp);
    told.then(resolve, giveUp);
    return promise.finally(() => signal.removeEventListener("abort", giveUp));
  };
}

/** Well under what a call may carry, even if every character must be escaped. */
const BATCH_BYTES = 128 * 1024;

/** Takes items only as each batch is asked for, so that none has waited for the batches before it. */
export function* batchesOf<Item>(items: Iterable<Item | undefined>, most: number): Generator<Item[]> {
  let batch: Item[] = [];
  let bytes = 0;
  let seen = 0;
  for (const item of items) {
    if (item !== undefined) {
      batch.push(item);
      bytes += JSON.stringify(item).length;
    }
    // An empty batch lets the caller yield to clients while it passes over many that are of no interest.
    if (batch.length < most && bytes < BATCH_BYTES && ++seen < 500) continue;
    yield batch;
    [batch, bytes, seen] = [[], 0, 0];
  }
  if (batch.length > 0) yield batch;
}
