import { randomUUID } from "node:crypto";
import { readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { z } from "zod";
import type { AccessLogSettings } from "../../../crds/site/access.ts";
import { writeFileAtomic } from "../../runtime/atomic-write.ts";
import type { Context } from "../../runtime/component.ts";
import type { Rpc } from "../../runtime/rpc.ts";
import type { ReplicationDependencies } from "../dependencies.ts";
import { type BatchResult, FORWARD_BATCH, GET_WRITER, type LogBatch, type LogWriterId, SHIP_BATCH } from "./batch.ts";

const FILE = "merged-log.1.json";
/** Streams that have been quiet for longest are forgotten. */
const MAX_STREAMS = 1024;
/** The file's format. `marks` holds the last `seq` that was written of each stream. */
const saved = z.object({ ledger: z.string(), marks: z.array(z.tuple([z.string(), z.int()])) });

/** Adds the remote's name to each record, except in Squid's format, which has no field for it. */
function withSite(lines: string, site: string, format: AccessLogSettings["format"]): string {
  if (format === "Json") return lines.replace(/^\{/gm, `{"site":"${site}",`);
  return format === "Combined" ? lines.replaceAll("\n", ` ${site}\n`) : lines;
}

/** Writes the remotes' access records among the home's own, each at most once. */
export class LogMerger {
  /** Records written, by remote. */
  readonly merged = new Map<string, number>();

  readonly #context: Context;
  readonly #peerRpc: Rpc;
  readonly #path: string;
  #format: AccessLogSettings["format"] = "Json";
  #ledger: string = randomUUID();
  /** The last batch written, by stream. */
  #lastSeqs = new Map<string, number>();
  #queue: Promise<unknown>;

  constructor(context: Context, { pool, links }: ReplicationDependencies) {
    [this.#context, this.#peerRpc, this.#path] = [context, pool.rpc, join(context.host.dataDir, FILE)];
    this.#queue = readFile(this.#path, "utf8")
      .then((text) => saved.parse(JSON.parse(text)))
      .then(({ ledger, marks }) => ([this.#ledger, this.#lastSeqs] = [ledger, new Map(marks)]))
      .catch(() => {});
    links.rpc.handle(GET_WRITER, () => this.#writer());
    links.rpc.handle(SHIP_BATCH, (batch, { site }) => this.#write(site, batch));
    pool.rpc.handle(FORWARD_BATCH, ({ site, batch }) => this.#write(site, batch));
  }

  setFormat(format: AccessLogSettings["format"]): void {
    this.#format = format;
  }

  #writer(): Promise<LogWriterId> {
    return this.#enqueue(async () => {
      await this.#save();
      return { replica: this.#context.host.replica, ledger: this.#ledger };
    });
  }

  async #write(site: string, batch: LogBatch): Promise<BatchResult> {
    const { replica } = batch.writer;
    if (replica === this.#context.host.replica) {
      return (await this.#enqueue(() => this.#record(site, batch))) ?? this.#print(site, batch.lines);
    }
    return this.#peerRpc.call(replica, FORWARD_BATCH, { site, batch }).catch(() => "unconfirmed");
  }

  async close(): Promise<void> {
    await this.#queue;
  }

  #enqueue<Result>(task: () => Promise<Result>): Promise<Result> {
    const result = this.#queue.then(task);
    this.#queue = result.catch(() => {});
    return result;
  }

  /** Undefined if the batch is new. It is recorded before it is written, so that no crash can duplicate it. */
  async #record(site: string, { writer, stream, seq }: LogBatch): Promise<BatchResult | undefined> {
    if (writer.ledger !== this.#ledger) return "unconfirmed";
    const [id, lastSeqs] = [`${site} ${stream}`, this.#lastSeqs];
    if (seq <= (lastSeqs.get(id) ?? 0)) return "written";
    lastSeqs.delete(id);
    lastSeqs.set(id, seq);
    if (lastSeqs.size > MAX_STREAMS) lastSeqs.delete(lastSeqs.keys().next().value!);
    await this.#save();
    return undefined;
  }

  #print(site: string, lines: string): Promise<BatchResult> {
    this.merged.set(site, (this.merged.get(site) ?? 0) + lines.split("\n").length - 1);
    const text = withSite(lines, site, this.#format);
    return new Promise((resolve) => {
      this.#context.accessLog.write(Buffer.from(text, "latin1"), (error) => resolve(error ? "unconfirmed" : "written"));
    });
  }

  async #save(): Promise<void> {
    try {
      await writeFileAtomic(this.#path, JSON.stringify({ ledger: this.#ledger, marks: [...this.#lastSeqs] }));
    } catch {
      // An out-of-date ledger must not be trusted after a restart.
      await rm(this.#path, { force: true }).catch(() => {});
    }
  }
}
