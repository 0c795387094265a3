import { randomBytes } from "node:crypto";
import { closeSync, fsyncSync, mkdirSync, openSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { uptime } from "node:os";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import type { Logger } from "pino";
import { decodePeer, encodePeer, type WirePeer } from "../sync/codec.ts";
import type { RememberedPeer } from "../sync/messages.ts";
import { LOG_LIMITS, type LogHorizon, type PurgeLog } from "./log.ts";
import { fromRecord, type Purge, type PurgeRecord, toRecord, weightOf } from "./purge.ts";

const VERSION = 1;
const RETRY_MS = 10_000;

/** One line of a file, after its checksum. These field names are the released format, and appear only in this file. */
interface Line {
  /** Starts each file, and each process's part of one. `lineage` is the journal's ID. */
  opened?: { version: number; lineage: string; boot: string };
  purges?: PurgeRecord[];
  horizon?: LogHorizon;
  /** The watched peers. */
  company?: WirePeer[];
  closed?: true;
}

function readIfThere(path: string): string {
  try {
    return readFileSync(path, "utf8");
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ENOENT") return "";
    throw error;
  }
}

function currentBoot(): string {
  return (
    readIfThere("/proc/sys/kernel/random/boot_id").trim() || String(Math.round((Date.now() / 1000 - uptime()) / 60))
  );
}

/**
 * Keeps the purge log across restarts, in two append-only files that rotate. A line is written before its purge is
 * answered, but not synced: only a crash of the whole machine can lose it, and the next process detects that.
 */
export class PurgeJournal {
  /** Stays the same across restarts, unless the files may have lost a purge. */
  id = randomBytes(6).toString("base64url");
  /** The peers that the replica last watched. */
  watched: RememberedPeer[] = [];
  readonly #log: PurgeLog;
  readonly #logger: Logger;
  readonly #folder: string;
  readonly #paths: { previous: string; current: string };
  readonly #boot = currentBoot();
  readonly #rotateBytes: number;
  #file: number | undefined;
  #retryAtMs = Infinity;
  #bytes = 0;
  #unwritten: Purge[] = [];
  #horizon: Partial<LogHorizon> = {};

  constructor(dataDir: string, log: PurgeLog, logger: Logger, rotateBytes: number = LOG_LIMITS.bytes) {
    this.#folder = join(dataDir, "purges");
    this.#paths = { previous: join(this.#folder, "previous.log"), current: join(this.#folder, "current.log") };
    this.#log = log;
    this.#logger = logger;
    this.#rotateBytes = rotateBytes;
  }

  /**
   * Replays the files into the log, and opens them for appending. If they may lack a purge, `onLoss` is told why. What
   * it adds to the log goes into the first line of the new journal, so that a second crash cannot hide the loss.
   */
  open(onLoss: (reason: string) => void): void {
    let loss: string | undefined;
    try {
      loss = this.#replay();
    } catch (error) {
      loss = `it cannot be read: ${(error as Error).message}`;
    }
    if (loss) onLoss(loss);
    this.#log.on("added", (purge) => this.#unwritten.push(purge));
    this.#tryWrite(() => (loss ? this.#recreate() : this.#openFile({})));
  }

  /** Writes what has changed. */
  write(watched: RememberedPeer[] = this.watched): void {
    const { horizon } = this.#log;
    const hasMoved = horizon.settledMs !== this.#horizon.settledMs || horizon.forgottenMs !== this.#horizon.forgottenMs;
    const isRetrying = this.#file === undefined;
    if (this.#unwritten.length === 0 && !hasMoved && watched === this.watched && !isRetrying) return;
    const line: Line = { purges: this.#unwritten.map(toRecord) };
    if (hasMoved) line.horizon = this.#horizon = { ...horizon };
    if (watched !== this.watched) line.company = (this.watched = watched).map(encodePeer);
    this.#unwritten = [];
    if (isRetrying && performance.now() < this.#retryAtMs) return;
    this.#tryWrite(() => {
      if (isRetrying) return this.#recreate();
      this.#append(line);
      if (this.#bytes < this.#rotateBytes) return;
      renameSync(this.#paths.current, this.#paths.previous);
      this.#bytes = 0;
      this.#openFile({ purges: this.#log.summary().map(toRecord) });
    });
  }

  close(): void {
    if (this.#file !== undefined) {
      this.#tryWrite(() => {
        fsyncSync(this.#file!);
        this.#append({ closed: true });
      });
    }
    this.#closeFile();
    this.#retryAtMs = Infinity;
  }

  #replay(): string | undefined {
    let opened: Line["opened"];
    let isClosed = false;
    for (const path of [this.#paths.previous, this.#paths.current]) {
      this.#bytes = 0;
      const texts = readIfThere(path).split("\n");
      for (const text of texts.slice(0, -1)) {
        if (Number.parseInt(text.slice(0, 8), 16) !== crc32(text.slice(9))) return "it is damaged";
        const line = JSON.parse(text.slice(9)) as Line;
        opened = line.opened ?? opened;
        if (opened?.version !== VERSION) return "another release wrote it";
        this.#restore(line);
        this.#count(line, text);
        isClosed = line.closed === true;
      }
      if (texts.at(-1) !== "") return "it is cut short";
    }
    if (!opened || this.#bytes === 0) return "it is missing";
    if (!isClosed && opened.boot !== this.#boot) return "the machine stopped while it was open";
    this.id = opened.lineage;
    return undefined;
  }

  #restore({ purges = [], horizon, company }: Line): void {
    this.#log.restore(purges.map(fromRecord));
    this.#log.advanceHorizon(horizon ?? {});
    if (company) this.watched = company.map(decodePeer);
  }

  #recreate(): void {
    mkdirSync(this.#folder, { recursive: true });
    this.#remove();
    this.#bytes = 0;
    this.#openFile({ purges: Array.from(this.#log.missingFrom(new Map()), toRecord) });
  }

  #openFile(line: Line): void {
    this.#closeFile();
    this.#file = openSync(this.#paths.current, "a", 0o600);
    const opened = { version: VERSION, lineage: this.id, boot: this.#boot };
    this.#append({ opened, ...line, horizon: this.#log.horizon, company: this.watched.map(encodePeer) });
    // Without this, after a crash of the machine the file could still end in the previous process's `closed` line.
    if (!line.purges) fsyncSync(this.#file);
  }

  #append(line: Line): void {
    const text = JSON.stringify(line);
    writeFileSync(this.#file!, `${crc32(text).toString(16).padStart(8, "0")} ${text}\n`);
    this.#count(line, text);
  }

  /** Counts a line as the log counts its purges, so that the two files always reach as far back as the log does. */
  #count({ purges = [], company }: Line, text: string): void {
    this.#bytes += company ? text.length : purges.reduce((bytes, record) => bytes + weightOf(fromRecord(record)), 1);
  }

  /** A journal with a hole would be trusted, so one that cannot be written is removed. Purging goes on without it. */
  #tryWrite(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.#logger.error({ err: error }, "cannot write the purge journal; a restart will revalidate what is on disk");
      this.#retryAtMs = performance.now() + RETRY_MS;
      try {
        this.#closeFile();
        this.#remove();
      } catch {
        // The folder itself is out of reach, and the error above has said so.
      }
    }
  }

  #closeFile(): void {
    const file = this.#file;
    this.#file = undefined;
    if (file !== undefined) closeSync(file);
  }

  #remove(): void {
    for (const path of [this.#paths.current, this.#paths.previous]) rmSync(path, { force: true });
  }
}
