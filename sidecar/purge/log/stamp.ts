import type { Purge } from "./purge.ts";

/** The number of the last purge known from each source. */
export type VersionVector = Map<string, number>;

/** The purges that an entry is known to have outlived. */
export interface Stamp {
  /** Stands for the sources that are left out, so that a stamp does not grow with every replica that ever ran. */
  readonly settledMs: number;
  readonly vector: VersionVector;
}

const VERSION = "1";

export function formatVector(vector: Iterable<[string, number]>): string {
  return Array.from(vector, ([source, seq]) => `${source}.${seq.toString(36)}`).join();
}

export function parseVector(text: string): VersionVector {
  const vector: VersionVector = new Map();
  for (const [, source, seq] of text.matchAll(/(?:^|,)([\w-]+)\.([0-9a-z]+)/g))
    vector.set(source!, Number.parseInt(seq!, 36));
  return vector;
}

export function formatStamp({ settledMs, vector }: Stamp): string {
  return [VERSION, settledMs.toString(36), formatVector(vector)].join(":");
}

/** Undefined for a stamp of another version. */
export function parseStamp(text: string): Stamp | undefined {
  const [version, settled, vector] = text.split(":");
  const settledMs = Number.parseInt(settled ?? "", 36);
  if (version !== VERSION || vector === undefined || Number.isNaN(settledMs)) return undefined;
  return { settledMs, vector: parseVector(vector) };
}

export function covers({ settledMs, vector }: Stamp, { source, seq, atMs }: Purge): boolean {
  const known = vector.get(source);
  return known === undefined ? atMs <= settledMs : seq <= known;
}
