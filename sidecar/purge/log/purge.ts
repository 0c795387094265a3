/** What someone asks to have purged. */
export interface PurgeOrder {
  /**
   * - `hard`: the copies are never used again.
   * - `soft`: they count as stale.
   * - `revalidate`: a purge may have been lost, so they are revalidated. With a name, only in the remote of that name.
   * - `gap`: like `revalidate`, in place of its source's purges up to this `seq`, which are no longer kept.
   */
  readonly effect: "hard" | "soft" | "revalidate" | "gap";
  readonly scope: "url" | "prefix" | "tag" | "everything";
  /** Tags, or URLs and prefixes in their {@link plainSpelling}. One that starts with `/` holds for every host. */
  readonly names: readonly string[];
}

/** An order in the log. */
export interface Purge extends PurgeOrder {
  /** The incarnation of the replica that accepted it. */
  readonly source: string;
  /** Counts from 1 for each source. */
  readonly seq: number;
  /** The time by its source's clock, raised if necessary to be later than every purge that the source knew. */
  readonly atMs: number;
}

export const REVALIDATE_ALL: PurgeOrder = { effect: "revalidate", scope: "everything", names: [] };

const MAX_PIECE_BYTES = 64 * 1024;
const EFFECTS = ["hard", "soft", "revalidate", "gap"] as const;
const SCOPES = ["url", "prefix", "tag", "everything"] as const;
const WIRE_EFFECTS = { hard: "hard", soft: "soft", revalidate: "doubt", gap: "gap" };

/** A purge on the wire and in the journal, in the order of {@link toRecord}. A later release may add members. */
export type PurgeRecord = [string, number, number, string, string, string[], ...unknown[]];

export function toRecord({ source, seq, atMs, effect, scope, names }: Purge): PurgeRecord {
  return [source, seq, atMs, WIRE_EFFECTS[effect], scope, [...names]];
}

/** A kind of purge that only a later release knows becomes {@link REVALIDATE_ALL}, which is safe whatever it meant. */
export function fromRecord([source, seq, atMs, wireEffect, wireScope, names]: PurgeRecord): Purge {
  const isValid = /^[\w-]+$/.test(source) && Number.isSafeInteger(seq) && Number.isSafeInteger(atMs);
  if (!isValid || !names.every((name) => typeof name === "string")) throw new Error("a purge record is malformed");
  const effect = EFFECTS.find((known) => WIRE_EFFECTS[known] === wireEffect);
  const scope = SCOPES.find((known) => known === wireScope);
  return effect && scope ? { source, seq, atMs, effect, scope, names } : { source, seq, atMs, ...REVALIDATE_ALL };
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
