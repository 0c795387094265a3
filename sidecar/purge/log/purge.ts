/** What someone asks to have purged. */
export interface PurgeOrder {
  /**
   * - `hard`: the copies are never used again.
   * - `soft`: they count as stale.
   * - `doubt`: a purge may have been lost, so they are revalidated. One with a name holds only in that remote.
   * - `gap`: a doubt that stands for all its source's purges up to its own number, which are no longer kept.
   */
  readonly effect: "hard" | "soft" | "doubt" | "gap";
  readonly scope: "url" | "prefix" | "tag" | "everything";
  /** Tags, or URLs and prefixes in their {@link plainSpelling}. One that starts with `/` holds for every host. */
  readonly names: readonly string[];
}

/** An order in the log. */
export interface Purge extends PurgeOrder {
  /** The run of a replica that accepted it. */
  readonly source: string;
  /** Counts from 1 for each source. */
  readonly seq: number;
  /** The time by its source's clock, raised if need be to follow every purge that the source knew. */
  readonly atMs: number;
}

export const REVALIDATE_ALL: PurgeOrder = { effect: "doubt", scope: "everything", names: [] };

const MAX_PIECE_BYTES = 64 * 1024;
const EFFECTS: readonly unknown[] = ["hard", "soft", "doubt", "gap"];
const SCOPES: readonly unknown[] = ["url", "prefix", "tag", "everything"];

/** A purge on the wire and in the journal. A later release may add members at the end. */
export type PurgeRecord = [source: string, seq: number, atMs: number, effect: string, scope: string, names: string[]];

export function toRecord({ source, seq, atMs, effect, scope, names }: Purge): PurgeRecord {
  return [source, seq, atMs, effect, scope, names as string[]];
}

/** A kind of purge that only a later release knows becomes a doubt, which is safe whatever it meant. */
export function fromRecord([source, seq, atMs, effect, scope, names]: PurgeRecord): Purge {
  const isWhole = /^[\w-]+$/.test(source) && Number.isSafeInteger(seq) && Number.isSafeInteger(atMs);
  if (!isWhole || !names.every((name) => typeof name === "string")) throw new Error("a purge record is malformed");
  const order =
    EFFECTS.includes(effect) && SCOPES.includes(scope) ? ({ effect, scope, names } as PurgeOrder) : REVALIDATE_ALL;
  return { source, seq, atMs, effect: order.effect, scope: order.scope, names: order.names };
}

/** Roughly what the purge and its place in the index take in memory. */
export function weightOf({ names }: PurgeOrder): number {
  return names.reduce((bytes, name) => bytes + name.length + 120, 180);
}

/** Splits an order with very many names, so that any purge fits in one message. */
export function* splitOrder(order: PurgeOrder): Generator<PurgeOrder> {
  let [names, bytes] = [[] as string[], 0];
  for (const name of order.names) {
    if (bytes > MAX_PIECE_BYTES) {
      yield { ...order, names };
      [names, bytes] = [[], 0];
    }
    names.push(name);
    bytes += name.length;
  }
  yield { ...order, names };
}

/**
 * Undoes percent-escapes, since applications and browsers disagree on which characters need one. This spelling only
 * matches purges to entries; it is never a cache key. `%` and `?` stay escaped, so that it stays unambiguous.
 */
export function plainSpelling(url: string): string {
  if (!url.includes("%")) return url;
  return url.replace(/%[0-9a-f]{2}/gi, (escape) => {
    const character = String.fromCharCode(Number.parseInt(escape.slice(1), 16));
    return character === "%" || character === "?" ? escape.toUpperCase() : character;
  });
}
