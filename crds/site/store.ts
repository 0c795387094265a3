import { z } from "zod";
import { integer, withRules } from "../fields/rule.ts";
import { size, type Size, sizeBytes } from "../fields/units.ts";

const KIB = 1024;
const MIB = 1024 * KIB;

/** The largest body that one entry holds, given or derived. */
export function maxEntryBytesOf(store: { memory: Size; maxEntrySize?: Size }): number {
  if (store.maxEntrySize !== undefined) return sizeBytes(store.maxEntrySize);
  return Math.min(32 * MIB, Math.floor(sizeBytes(store.memory) / 8));
}

const percent = integer(10, 100);

const watermarks = withRules(
  z.strictObject({
    low: percent.default(90).describe("Background eviction stops at this percentage of a tier's budget."),
    high: percent.default(95).describe("Background eviction starts above this percentage of a tier's budget."),
  }),
  {
    cel: "self.low <= self.high",
    isValid: ({ low, high }) => low <= high,
    message: "set low to no more than high",
    field: "low",
  },
);

const store = withRules(
  z.strictObject({
    memory: size.default("256Mi").describe("Each replica's memory for entries. The pod's limit is derived from it."),
    disk: size.optional().describe("Each replica's disk space for entries. Absent: no disk."),
    eviction: z
      .enum(["S3FIFO", "LRU", "GDSF", "LFUDA"])
      .default("S3FIFO")
      .describe(
        "What leaves a full memory. S3FIFO resists scans and crawlers; LRU keeps what was used last; GDSF keeps small " +
          "popular entries, for the most hits; LFUDA keeps popular entries of any size, for the most bytes.",
      ),
    minEntrySize: size.default(0).describe("A response with a smaller body is not stored."),
    maxEntrySize: size
      .optional()
      .describe(
        "The largest body that is stored in one piece. A larger one is stored in slices, or not at all. " +
          "Absent: an eighth of memory, up to 32Mi.",
      ),
    maxVariants: integer(1, 1024)
      .default(32)
      .describe("The most responses for one URL that differ by Vary. The least recently used makes way."),
    watermarks: watermarks.prefault({}).describe("When each tier evicts in the background, ahead of need."),
  }),
  {
    isValid: ({ memory }) => sizeBytes(memory) >= 64 * KIB,
    message: "give at least 64Ki; a number with no unit is bytes",
    field: "memory",
  },
  {
    isValid: ({ disk }) => disk === undefined || sizeBytes(disk) >= MIB,
    message: "give at least 1Mi, or leave the field out for no disk; a number with no unit is bytes",
    field: "disk",
  },
  {
    isValid: (given) =>
      given.maxEntrySize === undefined ||
      (maxEntryBytesOf(given) >= KIB && maxEntryBytesOf(given) <= Math.min(sizeBytes(given.memory) / 2, 1024 * MIB)),
    message: "give at least 1Ki, and at most 1Gi and half of memory; larger responses are stored in slices",
    field: "maxEntrySize",
  },
  {
    isValid: (given) => sizeBytes(given.minEntrySize) <= maxEntryBytesOf(given),
    message: "lower it, or raise maxEntrySize to at least as much",
    field: "minEntrySize",
  },
);
export type StoreSettings = z.infer<typeof store>;

export const storeFields = { store: store.prefault({}).describe("Where a replica keeps entries.") };
