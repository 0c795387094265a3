import { sizeBytes } from "../../crds/fields/units.ts";
import { maxEntryBytesOf, type StoreSettings } from "../../crds/site/store.ts";

/** `spec.store` in numbers. */
export interface StoreLimits {
  memoryBytes: number;
  /** 0 for no disk. */
  diskBytes: number;
  eviction: StoreSettings["eviction"];
  minEntryBytes: number;
  maxEntryBytes: number;
  maxVariants: number;
  /** The watermarks, as fractions of a budget. */
  low: number;
  high: number;
}

export function storeLimitsOf(settings: StoreSettings): StoreLimits {
  return {
    memoryBytes: sizeBytes(settings.memory),
    diskBytes: sizeBytes(settings.disk ?? 0),
    eviction: settings.eviction,
    minEntryBytes: sizeBytes(settings.minEntrySize),
    maxEntryBytes: maxEntryBytesOf(settings),
    maxVariants: settings.maxVariants,
    low: settings.watermarks.low / 100,
    high: settings.watermarks.high / 100,
  };
}

/** Holds until the first configuration, and stores nothing. */
export const UNCONFIGURED: StoreLimits = {
  memoryBytes: 0,
  diskBytes: 0,
  eviction: "S3FIFO",
  minEntryBytes: 0,
  maxEntryBytes: 0,
  maxVariants: 1,
  low: 1,
  high: 1,
};
