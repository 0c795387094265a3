import { hash } from "node:crypto";
import type { Purge } from "./purge.ts";

/** The number of the last purge known from each source. */
export type VersionVector = Map<string, number>;

/** The version of the purge log at which an entry was known to be valid. No purge that it covers applies to it. */
export interface Stamp {
  /** Covers the purges up to this time of sources that `vector` omits, so that it need not list every past process. */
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

/** Lets two replicas compare long lists in a short message. It is part of the sync protocol. */
export function protocolDigest(text: string): string {
  return hash("sha256", text, "base64url").slice(0, 16);
}

export function covers({ settledMs, vector }: Stamp, { source, seq, atMs }: Purge): boolean {
  const known = vector.get(source);
  return known === undefined ? atMs <= settledMs : seq <= known;
}
