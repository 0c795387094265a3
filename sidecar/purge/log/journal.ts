import { randomBytes } from "node:crypto";
import { closeSync, fsyncSync, mkdirSync, openSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { uptime } from "node:os";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import type { Logger } from "pino";
import type { RememberedPeer } from "../sync/messages.ts";
import { LOG_LIMITS, type LogHorizon, type PurgeLog } from "./log.ts";
import { fromRecord, type Purge, type PurgeRecord, toRecord, weightOf } from "./purge.ts";

const VERSION = 1;
const RETRY_MS = 10_000;

/** One line of a file, behind its checksum. */
interface Line {
  /** Starts each file, and each run's part of one. */
  opened?: { version: number; lineage: string; boot: string };
  purges?: PurgeRecord[];
  horizon?: LogHorizon;
  company?: RememberedPeer[];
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
 * Keeps the purge log across restarts, in two files that take turns, so that nothing is ever rewritten. A line is written
 * before its purge is answered but not synced: only a crash of the whole machine can lose it, and the next run can tell.
 */
export class PurgeJournal {
  lineage = randomBytes(6).toString("base64url");
  /** Those that the replica was last in touch with. */
  company: RememberedPeer[] = [];
  readonly #log: PurgeLog;
  readonly #logger: Logger;
  readonly #folder: string;
  readonly #paths: { previous: string; current: string };
  readonly #boot = currentBoot();
  readonly #turnBytes: number;
  #file: number | undefined;
  #retryAtMs = Infinity;
  #bytes = 0;
  #unwritten: Purge[] = [];
  #horizon: Partial<LogHorizon> = {};

  constructor(dataDir: string, log: PurgeLog, logger: Logger, turnBytes: number = LOG_LIMITS.bytes) {
    this.#folder = join(dataDir, "purges");
    this.#paths = { previous: join(this.#folder, "previous.log"), current: join(this.#folder, "current.log") };
    this.#log = log;
    this.#logger = logger;
    this.#turnBytes = turnBytes;
  }

  /**
   * Fills the log from the files and carries them on. If they may lack a purge, `onLoss` is told why, and what it
   * adds to the log goes into the first line of the new journal, so that a second crash cannot hide the loss.
   */
  open(onLoss: (reason: string) => void): void {
    let loss: string | undefined;
    try {
      loss = this.#replay();
    } catch (error) {
      loss = `it cannot be read: ${(error as Error).message}`;
    }
    if (loss) onLoss(loss);
    this.#log.onAdd = (purge) => this.#unwritten.push(purge);
    this.#attempt(() => (loss ? this.#startAfresh() : this.#begin({})));
  }

  /** Writes what has changed. */
  write(company: RememberedPeer[] = this.company): void {
    const { horizon } = this.#log;
    const hasMoved = horizon.settledMs !== this.#horizon.settledMs || horizon.forgottenMs !== this.#horizon.forgottenMs;
    const isRetrying = this.#file === undefined;
    if (this.#unwritten.length === 0 && !hasMoved && company === this.company && !isRetrying) return;
    const line: Line = { purges: this.#unwritten.map(toRecord) };
    if (hasMoved) line.horizon = this.#horizon = { ...horizon };
    if (company !== this.company) line.company = this.company = company;
    this.#unwritten = [];
    if (isRetrying && performance.now() < this.#retryAtMs) return;
    this.#attempt(() => {
      if (isRetrying) return this.#startAfresh();
      this.#append(line);
      if (this.#bytes < this.#turnBytes) return;
      renameSync(this.#paths.current, this.#paths.previous);
      this.#bytes = 0;
      this.#begin({ purges: this.#log.summary().map(toRecord) });
    });
  }

  close(): void {
    if (this.#file !== undefined) {
      this.#attempt(() => {
        fsyncSync(this.#file!);
        this.#append({ closed: true });
      });
    }
    this.#release();
    this.#retryAtMs = Infinity;
  }

  #replay(): string | undefined {
    let run: Line["opened"];
    let isClosed = false;
    for (const path of [this.#paths.previous, this.#paths.current]) {
      this.#bytes = 0;
      const texts = readIfThere(path).split("\n");
      for (const text of texts.slice(0, -1)) {
        if (Number.parseInt(text.slice(0, 8), 16) !== crc32(text.slice(9))) return "it is damaged";
        const line = JSON.parse(text.slice(9)) as Line;
        run = line.opened ?? run;
        if (run?.version !== VERSION) return "another release wrote it";
        this.#log.restore((line.purges ?? []).map(fromRecord));
        this.#log.raise(line.horizon ?? {});
        this.#count(line, text);
        this.company = line.company ?? this.company;
        isClosed = line.closed === true;
      }
      if (texts.at(-1) !== "") return "it is cut short";
    }
    if (!run || this.#bytes === 0) return "it is missing";
    if (!isClosed && run.boot !== this.#boot) return "the machine stopped while it was open";
    this.lineage = run.lineage;
    return undefined;
  }

  #startAfresh(): void {
    mkdirSync(this.#folder, { recursive: true });
    this.#remove();
    this.#bytes = 0;
    this.#begin({ purges: Array.from(this.#log.lackedBy(new Map()), toRecord) });
  }

  #begin(line: Line): void {
    this.#release();
    this.#file = openSync(this.#paths.current, "a", 0o600);
    const opened = { version: VERSION, lineage: this.lineage, boot: this.#boot };
    this.#append({ opened, ...line, horizon: this.#log.horizon, company: this.company });
    // Or a crash of the machine could leave the previous run's tidy ending as the last word.
    if (!line.purges) fsyncSync(this.#file);
  }

  #append(line: Line): void {
    const text = JSON.stringify(line);
    writeFileSync(this.#file!, `${crc32(text).toString(16).padStart(8, "0")} ${text}\n`);
    this.#count(line, text);
  }

  /** A file takes as much as the log holds, so the two together always reach as far back as the log does. */
  #count({ purges = [], company }: Line, text: string): void {
    this.#bytes += company ? text.length : purges.reduce((bytes, record) => bytes + weightOf(fromRecord(record)), 1);
  }

  /** A journal with a hole would be trusted, so one that cannot be written is removed. Purging goes on without it. */
  #attempt(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.#logger.error({ err: error }, "cannot write the purge journal; a restart will revalidate what is on disk");
      this.#retryAtMs = performance.now() + RETRY_MS;
      try {
        this.#release();
        this.#remove();
      } catch {
        // The folder itself is out of reach, and the error above has said so.
      }
    }
  }

  #release(): void {
    const file = this.#file;
    this.#file = undefined;
    if (file !== undefined) closeSync(file);
  }

  #remove(): void {
    for (const path of [this.#paths.current, this.#paths.previous]) rmSync(path, { force: true });
  }
}
