import { hash, randomUUID } from "node:crypto";
import { createWriteStream, type WriteStream } from "node:fs";
import { mkdir, readdir, readFile, rm, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import { pipeline } from "node:stream/promises";
import { crc32 } from "node:zlib";
import type { Purgeable } from "../../purge/purges.ts";
import { writeFileAtomic } from "../../runtime/atomic-write.ts";
import type { Reservation } from "../../store/store.ts";
import { type BackupMetadata, formatMetadata, parseMetadata } from "./metadata.ts";

/** A release with another format takes another folder. */
const FOLDER = "backup.1";
const BLOCK_BYTES = 4096;
/** What a copy takes in memory besides the text of its label. */
const CARD_BYTES = 768;

export interface BackupCopy extends BackupMetadata {
  readonly name: string;
  readonly memoryBytes: number;
  /** What the purge log judges, and keeps its own notes on. */
  readonly probe: Purgeable;
  /** It must be fetched again, whatever its age. */
  isSuspect?: boolean;
}

/** Names the field to raise. */
export class BackupFull extends Error {}

const inBlocks = (bytes: number): number => Math.ceil(bytes / BLOCK_BYTES) * BLOCK_BYTES;
const diskBytesOf = (label: BackupMetadata | undefined): number =>
  label ? BLOCK_BYTES + inBlocks(label.body?.length ?? 0) : 0;

export function nameOf({ id, isFile, entry }: BackupMetadata): string {
  return hash("sha256", isFile ? id : `${entry.key}\n${entry.variant}`, "hex").slice(0, 32);
}

/**
 * A backup's copies. Nothing leaves it to make room. Each is a body and a label that names it, and the label is put in
 * place last, in one step, so a crash leaves the old copy or the new. The labels count against the store's memory.
 */
export class BackupStore {
  limitBytes = 0;
  bytes = 0;
  documents = 0;
  /** How many copies have been put here in this run. */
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

  /** Reads the labels, and removes what a crash has left. Resolves to how many were damaged. */
  async open(): Promise<number> {
    await mkdir(this.#folder, { recursive: true, mode: 0o700 });
    let damaged = 0;
    for (const part of (await readdir(this.#folder)).filter((name) => /^[0-9a-f]{2}$/.test(name))) {
      const folder = join(this.#folder, part);
      const strays = new Set(await readdir(folder));
      for (const file of [...strays].filter((name) => name.endsWith(".label"))) {
        const text = await readFile(join(folder, file), "utf8");
        const label = parseMetadata(text);
        const found = label?.body && (await stat(join(folder, label.body.file)).catch(() => {}));
        const isWhole = label && found?.size === label.body?.length;
        if (!isWhole) damaged++;
        if (!label) continue;
        strays.delete(file);
        if (isWhole && label.body) strays.delete(label.body.file);
        this.#takeMemory(text.length + CARD_BYTES);
        this.#enter(isWhole ? label : { ...label, body: undefined }, text.length + CARD_BYTES);
      }
      for (const file of strays) await rm(join(folder, file), { force: true, recursive: true });
    }
    return damaged;
  }

  of(id: string): readonly BackupCopy[] {
    return this.#byId.get(id) ?? [];
  }

  /** Safe to walk while the shelf changes. */
  all(): Iterable<BackupCopy> {
    return this.#byName.values();
  }

  has(copy: BackupCopy): boolean {
    return this.#byName.get(copy.name) === copy;
  }

  pathOf(name: string, file: string): string {
    return join(this.#folder, name.slice(0, 2), file);
  }

  /** Writes a new body and its label. `length` is the body's, if it is known. */
  async put(
    label: BackupMetadata,
    chunks: AsyncIterable<Buffer> | Buffer[],
    length: number | undefined,
  ): Promise<void> {
    const name = nameOf(label);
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
      await this.relabel({ ...label, body });
    } catch (error) {
      if (sink && !sink.closed) await new Promise<void>((closed) => sink!.once("close", closed));
      await rm(path, { force: true });
      const isFull = ["ENOSPC", "EDQUOT"].includes((error as NodeJS.ErrnoException).code ?? "");
      throw isFull ? new BackupFull("the volume is full; enlarge it") : error;
    } finally {
      this.#arrivingBytes -= claimed;
    }
  }

  /** Puts a label in place of the one of that name, whose body goes unless this names it too. */
  async relabel({ id, url, headers, isFile, edition, entry, body }: BackupMetadata): Promise<void> {
    const label = { id, url, headers, isFile, edition, entry, body };
    const [name, text] = [nameOf(label), formatMetadata(label)];
    const path = this.pathOf(name, `${name}.label`);
    const draft = this.pathOf(name, `${randomUUID()}.draft`);
    const memoryBytes = text.length + CARD_BYTES;
    this.#takeMemory(memoryBytes);
    try {
      await writeFileAtomic(path, text, { tempPath: draft, flush: true });
    } catch (error) {
      this.#spareMemoryBytes += memoryBytes;
      await rm(draft, { force: true });
      throw error;
    }
    const former = this.#byName.get(name);
    if (former) this.#forget(former);
    // Parsed anew, so that it holds no slice of a larger text.
    this.#enter(parseMetadata(text)!, memoryBytes);
    this.puts++;
    if (former?.body && former.body.file !== body?.file) await rm(this.pathOf(name, former.body.file), { force: true });
  }

  async remove(copy: BackupCopy): Promise<void> {
    if (!this.has(copy)) return;
    const { name, body } = copy;
    this.#forget(copy);
    await rm(this.pathOf(name, `${name}.label`), { force: true });
    if (body) await rm(this.pathOf(name, body.file), { force: true });
  }

  close(): void {
    this.#memory.release();
  }

  #takeMemory(bytes: number): void {
    const lacking = Math.max(bytes - this.#spareMemoryBytes, 0);
    if (lacking > 0 && !this.#memory.grow(lacking))
      throw new BackupFull("raise spec.store.memory, which holds its index");
    this.#spareMemoryBytes += lacking - bytes;
  }

  #enter(label: BackupMetadata, memoryBytes: number): void {
    const { url, tags, stamp, requestedAtMs } = label.entry;
    const copy = { ...label, name: nameOf(label), memoryBytes, probe: { url, tags, stamp, requestedAtMs, checked: 0 } };
    this.#byName.set(copy.name, copy);
    this.#byId.set(copy.id, [...this.of(copy.id), copy]);
    this.bytes += diskBytesOf(copy);
    if (copy.body) this.documents++;
  }

  #forget(copy: BackupCopy): void {
    const others = this.of(copy.id).filter((other) => other !== copy);
    this.#byName.delete(copy.name);
    if (others.length > 0) this.#byId.set(copy.id, others);
    else this.#byId.delete(copy.id);
    this.bytes -= diskBytesOf(copy);
    this.#spareMemoryBytes += copy.memoryBytes;
    if (copy.body) this.documents--;
  }
}
