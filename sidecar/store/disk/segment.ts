import type { FileHandle } from "node:fs/promises";
import { type FileSystem, readAt, writeAll } from "./files.ts";
import { encodeHeader, HEADER_BYTES, ROW_BYTES, saltIn } from "./format.ts";

export const MAX_ROWS = 2 ** 16;
/** A row, its link in the table and its flags. */
export const BYTES_PER_ROW = ROW_BYTES + 4 + 1;

/**
 * Two files: records, which are only appended, and their rows, which change in place. The rows are also kept in memory,
 * byte for byte, and are the index.
 */
export class Segment {
  /** Its number in the row table. */
  slot = 0;
  rows: DataView;
  links: Uint32Array;
  flags: Uint8Array;
  rowCount = 0;
  recordBytes = 0;
  liveRows = 0;
  liveBytes = 0;
  /** No row expires sooner, in seconds since the epoch. */
  earliestRemoveAt = 0;
  /** Whether the rows in memory have changes that their file lacks. */
  dirty = false;

  readonly #files: FileSystem;
  readonly #path: string;
  readonly #index: FileHandle;
  readonly #records: FileHandle;
  #unsynced = false;

  private constructor(files: FileSystem, path: string, handles: [FileHandle, FileHandle], rows: Buffer) {
    this.#files = files;
    this.#path = path;
    [this.#index, this.#records] = handles;
    this.rows = new DataView(rows.buffer, rows.byteOffset, rows.length);
    this.links = new Uint32Array(rows.length / ROW_BYTES);
    this.flags = new Uint8Array(this.links.length);
  }

  static async create(files: FileSystem, path: string, salt: string, capacity: number): Promise<Segment> {
    const segment = new Segment(files, path, await openPair(files, path, "w+"), Buffer.alloc(capacity * ROW_BYTES));
    try {
      await writeAll(segment.#index, [encodeHeader(salt)], 0);
      return segment;
    } catch (error) {
      await segment.remove();
      throw error;
    }
  }

  /** With no `salt` if the header is damaged or of another version. */
  static async open(files: FileSystem, path: string): Promise<{ segment: Segment; salt: string | undefined }> {
    const [index, records] = await openPair(files, path, "r+");
    try {
      const [{ size }, { size: recordBytes }] = await Promise.all([index.stat(), records.stat()]);
      const file = await readAt(index, 0, Math.min(size, HEADER_BYTES + MAX_ROWS * ROW_BYTES));
      const rowCount = Math.max(0, Math.floor((file.length - HEADER_BYTES) / ROW_BYTES));
      const rows = file.subarray(HEADER_BYTES, HEADER_BYTES + rowCount * ROW_BYTES);
      const segment = new Segment(files, path, [index, records], rows);
      segment.rowCount = rowCount;
      segment.recordBytes = recordBytes;
      return { segment, salt: saltIn(file) };
    } catch (error) {
      await Promise.allSettled([index.close(), records.close()]);
      throw error;
    }
  }

  get diskBytes(): number {
    return HEADER_BYTES + this.rowCount * ROW_BYTES + this.recordBytes;
  }

  read(offset: number, length: number): Promise<Buffer> {
    return readAt(this.#records, offset, length);
  }

  /** Gives the offset of the first piece. */
  async append(pieces: Buffer[]): Promise<number> {
    const offset = this.recordBytes;
    this.#unsynced = true;
    try {
      await writeAll(this.#records, pieces, offset);
    } catch (error) {
      await this.#records.truncate(offset).catch(() => {});
      throw error;
    }
    for (const piece of pieces) this.recordBytes += piece.length;
    return offset;
  }

  /** Synchronous, so that what a caller deletes is gone even if the process is killed in the next instant. */
  saveRows(from: number, to: number): void {
    const stillDirty = this.dirty && to - from < this.rowCount;
    this.dirty = this.#unsynced = true;
    for (let at = from * ROW_BYTES; at < to * ROW_BYTES;) {
      at += this.#files.writeSync(this.#index.fd, this.rows, at, to * ROW_BYTES - at, HEADER_BYTES + at);
    }
    this.dirty = stillDirty;
  }

  /** Gives back the memory of rows that will now never be used. */
  seal(): void {
    const { buffer, byteOffset } = this.rows;
    this.rows = new DataView(buffer.slice(byteOffset, byteOffset + this.rowCount * ROW_BYTES));
    this.links = this.links.slice(0, this.rowCount);
    this.flags = this.flags.slice(0, this.rowCount);
  }

  async sync(): Promise<void> {
    if (!this.#unsynced) return;
    this.#unsynced = false;
    await this.#records.datasync();
    await this.#index.datasync();
  }

  /** Waits for reads that are under way. */
  async close(): Promise<void> {
    await Promise.allSettled([this.#index.close(), this.#records.close()]);
  }

  async remove(): Promise<void> {
    await this.close();
    await removePair(this.#files, this.#path);
  }
}

async function openPair(files: FileSystem, path: string, flags: string): Promise<[FileHandle, FileHandle]> {
  const index = await files.open(`${path}.index`, flags, 0o600);
  try {
    return [index, await files.open(`${path}.records`, flags, 0o600)];
  } catch (error) {
    await index.close();
    throw error;
  }
}

export async function removePair(files: FileSystem, path: string): Promise<void> {
  await files.rm(`${path}.index`, { force: true });
  await files.rm(`${path}.records`, { force: true });
}
