import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import type { AccessLogFormat, AccessRecord } from "../../telemetry/access-log-formats.ts";
import type { SiteLink, SiteLinks } from "../link/links.ts";
import { BATCH_CALL, type BatchResult, type LogBatch, type LogWriterId, WRITER_CALL } from "./batch.ts";

const PAUSE_MS = 200;
const PIECE_BYTES = 32 * 1024;
const BATCH_PIECES = 16;
/** How long a replica that is stopping goes on shipping. */
const LAST_CALL_MS = 3000;

interface Piece {
  bytes: Buffer;
  records: number;
}

export interface ShippingReport {
  waiting: number;
  shipped: number;
  dropped: Record<"buffer-full" | "unconfirmed", number>;
}

/** Keeps a remote's access records until the home has written them. */
export class LogShipper {
  readonly report: ShippingReport = { waiting: 0, shipped: 0, dropped: { "buffer-full": 0, unconfirmed: 0 } };
  /** The home's. Undefined: nothing is shipped. */
  format: AccessLogFormat | undefined;
  bufferBytes = 0;

  readonly #links: SiteLinks;
  readonly #log: Logger;
  readonly #stream = randomUUID();
  readonly #stop = new AbortController();
  readonly #pieces: Piece[] = [];
  #lines: string[] = [];
  #lineBytes = 0;
  #heldBytes = 0;
  #seq = 0;
  /** A batch that was sent, with no answer yet. It is sent again as it is. */
  #unanswered: { batch: LogBatch; records: number } | undefined;
  #writer: { link: SiteLink; writer: LogWriterId } | undefined;
  #running: Promise<void> | undefined;

  constructor(links: SiteLinks, log: Logger) {
    [this.#links, this.#log] = [links, log];
  }

  add(record: AccessRecord): void {
    const line = this.format?.(record);
    if (line === undefined) return;
    if (this.#heldBytes + line.length > this.bufferBytes) return this.#drop("buffer-full", 1);
    this.#lines.push(line);
    this.#heldBytes += line.length;
    this.report.waiting++;
    if ((this.#lineBytes += line.length) >= PIECE_BYTES) this.#seal();
    this.#running ??= this.#run();
  }

  async close(): Promise<void> {
    const deadline = setTimeout(() => this.#stop.abort(), this.#links.live.size > 0 ? LAST_CALL_MS : 0);
    await this.#running;
    clearTimeout(deadline);
    const { waiting } = this.report;
    if (waiting > 0)
      this.#log.warn({ records: waiting }, "access records are dropped, since the home has not taken them");
  }

  #seal(): void {
    const bytes = Buffer.from(this.#lines.join(""), "latin1");
    if (bytes.length > 0) this.#pieces.push({ bytes, records: this.#lines.length });
    [this.#lines, this.#lineBytes] = [[], 0];
  }

  #drop(reason: keyof ShippingReport["dropped"], records: number): void {
    if (this.report.dropped[reason] === 0) this.#log.warn({ reason }, "access records for the home are dropped");
    this.report.dropped[reason] += records;
  }

  async #run(): Promise<void> {
    const { signal } = this.#stop;
    let isBehind = false;
    do {
      if (!isBehind) await sleep(PAUSE_MS, undefined, { signal }).catch(() => {});
      isBehind = await this.#ship(signal).then(
        () => this.#pieces.length > 0,
        () => false,
      );
    } while (this.report.waiting > 0 && !signal.aborted);
    this.#running = undefined;
  }

  async #ship(signal: AbortSignal): Promise<void> {
    const [link] = this.#links.live;
    if (!link) throw new Error("there is no link");
    const { batch, records } = (this.#unanswered ??= await this.#pack(link, signal));
    const fate = (await this.#links.call(BATCH_CALL, batch, signal)) as BatchResult;
    this.#unanswered = undefined;
    this.#heldBytes -= batch.lines.length;
    this.report.waiting -= records;
    if (fate === "written") this.report.shipped += records;
    else this.#drop(fate, records);
  }

  async #pack(link: SiteLink, signal: AbortSignal): Promise<{ batch: LogBatch; records: number }> {
    if (this.#writer?.link !== link) {
      this.#writer = { link, writer: (await this.#links.call(WRITER_CALL, null, signal)) as LogWriterId };
    }
    this.#seal();
    const pieces = this.#pieces.splice(0, BATCH_PIECES);
    const lines = Buffer.concat(pieces.map(({ bytes }) => bytes)).toString("latin1");
    const records = pieces.reduce((sum, piece) => sum + piece.records, 0);
    return { batch: { writer: this.#writer.writer, stream: this.#stream, seq: ++this.#seq, lines }, records };
  }
}
