import { randomUUID } from "node:crypto";
import type { Logger } from "pino";
import { HOME } from "../../purge/sync/sites.ts";
import { pause } from "../../runtime/wait.ts";
import type { AccessLogFormat, AccessRecord } from "../../telemetry/access-log-formats.ts";
import type { SiteLink, SiteLinks } from "../link/links.ts";
import { GET_WRITER, type LogBatch, type LogWriterId, SHIP_BATCH } from "./batch.ts";

const PAUSE_MS = 200;
const CHUNK_BYTES = 32 * 1024;
const BATCH_CHUNKS = 16;
/** How long a replica that is stopping goes on shipping. */
const DRAIN_MS = 3000;

interface Chunk {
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
  readonly #report: ShippingReport = { waiting: 0, shipped: 0, dropped: { "buffer-full": 0, unconfirmed: 0 } };

  readonly #links: SiteLinks;
  readonly #log: Logger;
  readonly #stream = randomUUID();
  readonly #stop = new AbortController();
  readonly #chunks: Chunk[] = [];
  #format: AccessLogFormat | undefined;
  #bufferBytes = 0;
  #lines: string[] = [];
  #lineBytes = 0;
  #bufferedBytes = 0;
  #seq = 0;
  /** A batch that was sent, with no answer yet. It is sent again as it is. */
  #unacked: { batch: LogBatch; records: number } | undefined;
  #writer: { link: SiteLink; writer: LogWriterId } | undefined;
  #running: Promise<void> | undefined;

  constructor(links: SiteLinks, log: Logger) {
    [this.#links, this.#log] = [links, log];
  }

  /** `format` is the home's. Without one, nothing is shipped. */
  configure(format: AccessLogFormat | undefined, bufferBytes: number): void {
    [this.#format, this.#bufferBytes] = [format, bufferBytes];
  }

  add(record: AccessRecord): void {
    const line = this.#format?.(record);
    if (line === undefined) return;
    if (this.#bufferedBytes + line.length > this.#bufferBytes) return this.#drop("buffer-full", 1);
    this.#lines.push(line);
    this.#bufferedBytes += line.length;
    this.#report.waiting++;
    if ((this.#lineBytes += line.length) >= CHUNK_BYTES) this.#sealChunk();
    this.#running ??= this.#run();
  }

  status(): ShippingReport | undefined {
    return this.#bufferBytes > 0 ? this.#report : undefined;
  }

  async close(): Promise<void> {
    const deadline = setTimeout(() => this.#stop.abort(), this.#links.live.size > 0 ? DRAIN_MS : 0);
    await this.#running;
    clearTimeout(deadline);
    const { waiting } = this.#report;
    if (waiting > 0)
      this.#log.warn({ records: waiting }, "access records are dropped, since the home has not taken them");
  }

  #sealChunk(): void {
    const bytes = Buffer.from(this.#lines.join(""), "latin1");
    if (bytes.length > 0) this.#chunks.push({ bytes, records: this.#lines.length });
    [this.#lines, this.#lineBytes] = [[], 0];
  }

  #drop(reason: keyof ShippingReport["dropped"], records: number): void {
    if (this.#report.dropped[reason] === 0) this.#log.warn({ reason }, "access records for the home are dropped");
    this.#report.dropped[reason] += records;
  }

  async #run(): Promise<void> {
    const { signal } = this.#stop;
    let isBehind = false;
    do {
      if (!isBehind) await pause(PAUSE_MS, signal);
      isBehind = await this.#ship(signal).then(
        () => this.#chunks.length > 0,
        () => false,
      );
    } while (this.#report.waiting > 0 && !signal.aborted);
    this.#running = undefined;
  }

  async #ship(signal: AbortSignal): Promise<void> {
    const [link] = this.#links.live;
    if (!link) throw new Error("there is no link");
    const { batch, records } = (this.#unacked ??= await this.#nextBatch(link, signal));
    const result = await this.#links.rpc.call(HOME, SHIP_BATCH, batch, signal);
    this.#unacked = undefined;
    this.#bufferedBytes -= batch.lines.length;
    this.#report.waiting -= records;
    if (result === "written") this.#report.shipped += records;
    else this.#drop(result, records);
  }

  async #nextBatch(link: SiteLink, signal: AbortSignal): Promise<{ batch: LogBatch; records: number }> {
    if (this.#writer?.link !== link) {
      this.#writer = { link, writer: await this.#links.rpc.call(HOME, GET_WRITER, null, signal) };
    }
    this.#sealChunk();
    const chunks = this.#chunks.splice(0, BATCH_CHUNKS);
    const lines = Buffer.concat(chunks.map(({ bytes }) => bytes)).toString("latin1");
    const records = chunks.reduce((sum, chunk) => sum + chunk.records, 0);
    return { batch: { writer: this.#writer.writer, stream: this.#stream, seq: ++this.#seq, lines }, records };
  }
}
