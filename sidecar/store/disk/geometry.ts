import { BYTES_PER_ROW, MAX_ROWS } from "./segment.ts";

const MIB = 1024 * 1024;
/** The most of `store.memory` that the index may take. */
const INDEX_SHARE = 1 / 4;
/** With its part of the table, and of the rows that the newest segment has yet to use. */
const INDEX_BYTES_PER_ROW = BYTES_PER_ROW + 7;
/** Each holds two file descriptors. */
export const MAX_SEGMENTS = 4096;

/** How a disk budget is cut up. */
export interface DiskGeometry {
  capacityBytes: number;
  maxRows: number;
  maxRecordBytes: number;
  segmentBytes: number;
  segmentRows: number;
  batchBytes: number;
  batchRows: number;
}

export function diskGeometryOf(capacityBytes: number, memoryBytes: number): DiskGeometry {
  const maxRows = Math.floor((memoryBytes * INDEX_SHARE) / INDEX_BYTES_PER_ROW);
  // A segment is the unit of eviction, so it is a small part of the whole. Its offsets must fit 32 bits.
  const segmentBytes = Math.min(capacityBytes / 32, Math.max(256 * MIB, capacityBytes / 2048), 2048 * MIB);
  const segmentRows = Math.min(Math.ceil(maxRows / 32), MAX_ROWS);
  return {
    capacityBytes,
    maxRows,
    maxRecordBytes: capacityBytes / 2,
    segmentBytes,
    segmentRows,
    batchBytes: Math.min(segmentBytes / 4, MIB),
    batchRows: Math.min(Math.ceil(segmentRows / 4), 256),
  };
}
