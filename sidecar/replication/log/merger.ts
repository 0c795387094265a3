import { randomUUID } from "node:crypto";
import { readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { z } from "zod";
import type { AccessLogSettings } from "../../../crds/site/access.ts";
import type { PeerRpc } from "../../pool/rpc.ts";
import { writeFileAtomic } from "../../runtime/atomic-write.ts";
import type { Context } from "../../runtime/component.ts";
import { BATCH_CALL, type BatchResult, type LogBatch, type LogWriterId } from "./batch.ts";

const FILE = "merged-log.1.json";
/** Streams that have been quiet for longest are forgotten. */
const MAX_STREAMS = 1024;
const saved = z.object({ ledger: z.string(), marks: z.array(z.tuple([z.string(), z.int()])) });

/** Squid's format has no room for the site that its readers would all accept. */
function labelled(lines: string, site: string, format: AccessLogSettings["format"]): string {
  if (format === "Json") return lines.replace(/^\{/gm, `{"site":"${site}",`);
  return format === "Combined" ? lines.replaceAll("\n", ` ${site}\n`) : lines;
}

/** Writes the remotes' access records among the home's own, each at most once. */
export class LogMerger {
  format: AccessLogSettings["format"] = "Json";
  /** Records written, by remote. */
  readonly merged = new Map<string, number>();

  readonly #context: Context;
  readonly #calls: PeerRpc;
  readonly #path: string;
  #ledger: string = randomUUID();
  /** The last batch written, by stream. */
  #marks = new Map<string, number>();
  #work: Promise<unknown>;

  constructor(context: Context, calls: PeerRpc) {
    [this.#context, this.#calls, this.#path] = [context, calls, join(context.host.dataDir, FILE)];
    this.#work = readFile(this.#path, "utf8")
      .then((text) => saved.parse(JSON.parse(text)))
      .then(({ ledger, marks }) => ([this.#ledger, this.#marks] = [ledger, new Map(marks)]))
      .catch(() => {});
  }

  writer(): Promise<LogWriterId> {
    return this.#inTurn(async () => {
      await this.#save();
      return { replica: this.#context.host.replica, ledger: this.#ledger };
    });
  }

  async take(site: string, batch: LogBatch): Promise<BatchResult> {
    const { replica } = batch.writer;
    if (replica === this.#context.host.replica) {
      return (await this.#inTurn(() => this.#note(site, batch))) ?? this.#print(site, batch.lines);
    }
    return this.#calls.call(replica, BATCH_CALL, { site, batch }).then(
      (fate) => fate as BatchResult,
      () => "unconfirmed",
    );
  }

  async close(): Promise<void> {
    await this.#work;
  }

  #inTurn<Result>(act: () => Promise<Result>): Promise<Result> {
    const result = this.#work.then(act);
    this.#work = result.catch(() => {});
    return result;
  }

  /** Undefined: the batch is new. It is noted before it is written, so that no crash can lead to a second copy. */
  async #note(site: string, { writer, stream, seq }: LogBatch): Promise<BatchResult | undefined> {
    if (writer.ledger !== this.#ledger) return "unconfirmed";
    const [id, marks] = [`${site} ${stream}`, this.#marks];
    if (seq <= (marks.get(id) ?? 0)) return "written";
    marks.delete(id);
    marks.set(id, seq);
    if (marks.size > MAX_STREAMS) marks.delete(marks.keys().next().value!);
    await this.#save();
    return undefined;
  }

  #print(site: string, lines: string): Promise<BatchResult> {
    this.merged.set(site, (this.merged.get(site) ?? 0) + lines.split("\n").length - 1);
    const text = labelled(lines, site, this.format);
    return new Promise((resolve) => {
      this.#context.accessLog.write(Buffer.from(text, "latin1"), (error) => resolve(error ? "unconfirmed" : "written"));
    });
  }

  async #save(): Promise<void> {
    try {
      await writeFileAtomic(this.#path, JSON.stringify({ ledger: this.#ledger, marks: [...this.#marks] }));
    } catch {
      // A ledger that has fallen behind must not be taken for true after a restart.
      await rm(this.#path, { force: true }).catch(() => {});
    }
  }
}
