import { hash, randomUUID } from "node:crypto";
import { createWriteStream, type WriteStream } from "node:fs";
import { mkdir, readdir, readFile, rm, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import { pipeline } from "node:stream/promises";
import { crc32 } from "node:zlib";
import { type Purgeable, purgeableOf } from "../../purge/purges.ts";
import { writeFileAtomic } from "../../runtime/atomic-write.ts";
import type { Reservation } from "../../store/store.ts";
import { type BackupMetadata, formatMetadata, parseMetadata } from "./metadata.ts";

/** A release with another format takes another folder. */
const FOLDER = "backup.1";
const BLOCK_BYTES = 4096;
/** What a copy takes in memory besides the text of its metadata. */
const INDEX_ENTRY_BYTES = 768;

export interface BackupCopy extends BackupMetadata {
  readonly name: string;
  readonly memoryBytes: number;
  /** What the purge log checks, and updates as it does so. */
  readonly purgeable: Purgeable;
  /** It must be fetched again, whatever its age. */
  needsRefetch?: boolean;
}

/** Its message names the field to raise. */
export class BackupFull extends Error {}

const inBlocks = (bytes: number): number => Math.ceil(bytes / BLOCK_BYTES) * BLOCK_BYTES;
const diskBytesOf = (metadata: BackupMetadata | undefined): number =>
  metadata ? BLOCK_BYTES + inBlocks(metadata.body?.length ?? 0) : 0;

export function copyNameOf({ id, isFile, entry }: BackupMetadata): string {
  return hash("sha256", isFile ? id : `${entry.key}\n${entry.variant}`, "hex").slice(0, 32);
}

/**
 * A Backup's copies, none of which is ever evicted. Each is a body file and a metadata file (`.label`) that names it.
 * The metadata is written last, atomically, so a crash leaves the old copy or the new. It counts against
 * `store.memory`.
 */
export class BackupStore {
  limitBytes = 0;
  bytes = 0;
  documents = 0;
  /** How many writes there have been since the process started. */
  puts = 0;
  readonly #folder: string;
  readonly #memory: Reservation;
  readonly #byName = new Map<string, BackupCopy>();
  readonly #byId = new Map<string, BackupCopy[]>();
  #spareMemoryBytes = 0;
  #arrivingBytes = 0;

  constructor(dataDir: string, memory: Reservation) {
    [this.#folder, this.#memory] = [join(dataDir, FOLDER), memory];
  }

  /** Reads the metadata, and removes what a crash has left. Resolves to how many copies were damaged. */
  async open(): Promise<number> {
    await mkdir(this.#folder, { recursive: true, mode: 0o700 });
    let damaged = 0;
    for (const shard of (await readdir(this.#folder)).filter((name) => /^[0-9a-f]{2}$/.test(name))) {
      const folder = join(this.#folder, shard);
      const strays = new Set(await readdir(folder));
      for (const file of [...strays].filter((name) => name.endsWith(".label"))) {
        const text = await readFile(join(folder, file), "utf8");
        const metadata = parseMetadata(text);
        const found = metadata?.body && (await stat(join(folder, metadata.body.file)).catch(() => {}));
        const isIntact = metadata && found?.size === metadata.body?.length;
        if (!isIntact) damaged++;
        if (!metadata) continue;
        strays.delete(file);
        if (isIntact && metadata.body) strays.delete(metadata.body.file);
        this.#reserveMemory(text.length + INDEX_ENTRY_BYTES);
        this.#index(isIntact ? metadata : { ...metadata, body: undefined }, text.length + INDEX_ENTRY_BYTES);
      }
      for (const file of strays) await rm(join(folder, file), { force: true, recursive: true });
    }
    return damaged;
  }

  setLimit(bytes: number): void {
    this.limitBytes = bytes;
  }

  variantsOf(id: string): readonly BackupCopy[] {
    return this.#byId.get(id) ?? [];
  }

  /** Safe to iterate while the store changes. */
  all(): Iterable<BackupCopy> {
    return this.#byName.values();
  }

  has(copy: BackupCopy): boolean {
    return this.#byName.get(copy.name) === copy;
  }

  pathOf(name: string, file: string): string {
    return join(this.#folder, name.slice(0, 2), file);
  }

  /** Writes a new body and its metadata. `length` is the body's, if it is known. */
  async put(
    metadata: BackupMetadata,
    chunks: AsyncIterable<Buffer> | Buffer[],
    length: number | undefined,
  ): Promise<void> {
    const name = copyNameOf(metadata);
    const body = { file: `${randomUUID()}.body`, length: 0, crc: 0 };
    const path = this.pathOf(name, body.file);
    let claimed = 0;
    const claim = (bodyBytes: number): void => {
      const more = BLOCK_BYTES + inBlocks(bodyBytes) - claimed;
      if (more <= 0) return;
      if (this.bytes - diskBytesOf(this.#byName.get(name)) + this.#arrivingBytes + more > this.limitBytes) {
        throw new BackupFull("raise spec.replicaOf.backup.size");
      }
      this.#arrivingBytes += more;
      claimed += more;
    };
    async function* counted(): AsyncGenerator<Buffer> {
      for await (const chunk of chunks) {
        claim((body.length += chunk.length));
        body.crc = crc32(chunk, body.crc);
        yield chunk;
      }
    }
    let sink: WriteStream | undefined;
    try {
      claim(length ?? 0);
      await mkdir(dirname(path), { recursive: true });
      await pipeline(counted(), (sink = createWriteStream(path, { flush: true })));
      await this.putMetadata({ ...metadata, body });
    } catch (error) {
      if (sink && !sink.closed) await new Promise<void>((closed) => sink!.once("close", closed));
      await rm(path, { force: true });
      const isFull = ["ENOSPC", "EDQUOT"].includes((error as NodeJS.ErrnoException).code ?? "");
      throw isFull ? new BackupFull("the volume is full; enlarge it") : error;
    } finally {
      this.#arrivingBytes -= claimed;
    }
  }

  /** Writes a copy's metadata. The previous body is deleted, unless the new metadata names it too. */
  async putMetadata({ id, url, headers, isFile, edition, entry, body }: BackupMetadata): Promise<void> {
    const metadata = { id, url, headers, isFile, edition, entry, body };
    const [name, text] = [copyNameOf(metadata), formatMetadata(metadata)];
    const path = this.pathOf(name, `${name}.label`);
    const tempPath = this.pathOf(name, `${randomUUID()}.draft`);
    const memoryBytes = text.length + INDEX_ENTRY_BYTES;
    this.#reserveMemory(memoryBytes);
    try {
      await writeFileAtomic(path, text, { tempPath, flush: true });
    } catch (error) {
      this.#spareMemoryBytes += memoryBytes;
      await rm(tempPath, { force: true });
      throw error;
    }
    const previous = this.#byName.get(name);
    if (previous) this.#unindex(previous);
    // Parsed anew, so that it holds no slice of a larger text.
    this.#index(parseMetadata(text)!, memoryBytes);
    this.puts++;
    if (previous?.body && previous.body.file !== body?.file)
      await rm(this.pathOf(name, previous.body.file), { force: true });
  }

  /** Keeps the metadata, so that the document is fetched again. */
  dropBody(copy: BackupCopy): Promise<void> {
    return this.putMetadata({ ...copy, body: undefined });
  }

  async remove(copy: BackupCopy): Promise<void> {
    if (!this.has(copy)) return;
    const { name, body } = copy;
    this.#unindex(copy);
    await rm(this.pathOf(name, `${name}.label`), { force: true });
    if (body) await rm(this.pathOf(name, body.file), { force: true });
  }

  close(): void {
    this.#memory.release();
  }

  #reserveMemory(bytes: number): void {
    const lacking = Math.max(bytes - this.#spareMemoryBytes, 0);
    if (lacking > 0 && !this.#memory.grow(lacking))
      throw new BackupFull("raise spec.store.memory, which holds its index");
    this.#spareMemoryBytes += lacking - bytes;
  }

  #index(metadata: BackupMetadata, memoryBytes: number): void {
    const { entry } = metadata;
    const copy = {
      ...metadata,
      name: copyNameOf(metadata),
      memoryBytes,
      purgeable: purgeableOf(entry.url, entry.tags, entry),
    };
    this.#byName.set(copy.name, copy);
    this.#byId.set(copy.id, [...this.variantsOf(copy.id), copy]);
    this.bytes += diskBytesOf(copy);
    if (copy.body) this.documents++;
  }

  #unindex(copy: BackupCopy): void {
    const others = this.variantsOf(copy.id).filter((other) => other !== copy);
    this.#byName.delete(copy.name);
    if (others.length > 0) this.#byId.set(copy.id, others);
    else this.#byId.delete(copy.id);
    this.bytes -= diskBytesOf(copy);
    this.#spareMemoryBytes += copy.memoryBytes;
    if (copy.body) this.documents--;
  }
}
