import { NO_BODY } from "../http/response.ts";
import { EsiParser } from "./parser.ts";
import { type Fragment, type IncludeFailure, type IncludeResult, type Subrequest, unreadable } from "./subrequest.ts";
import type { Include, MalformedMarkup } from "./tag.ts";

/** How far a template is read ahead of what the client has taken. */
const AHEAD_BYTES = 64 * 1024;
/** How many of a template's includes are fetched at once. */
export const AHEAD_INCLUDES = 8;

/** One include in a template, and the progress of its fetch. */
export interface IncludeSlot {
  tag: Include | MalformedMarkup;
  result?: Promise<IncludeResult>;
  subrequest?: Subrequest;
  /** Its `src` has failed. */
  needsAlt?: boolean;
  /** Its prefetch was cancelled, and it is not fetched again until the page reaches it. */
  isDeferred?: boolean;
}

/** Parses a template into a queue of text and includes, a bounded distance ahead of the page. */
export class TemplateReader {
  /** What has been parsed and not yet sent. It ends in a failure if the template could not be read to its end. */
  readonly queue: (Buffer | IncludeSlot | IncludeFailure)[] = [];
  /** The includes in the queue. */
  readonly slots: IncludeSlot[] = [];
  /** Set while a read is in progress. */
  reading: Promise<void> | undefined;
  readonly #parser = new EsiParser();
  readonly #template: Pick<Fragment, "body" | "url">;
  readonly #onUnsupported: (what: string) => void;
  #queuedBytes = 0;
  #state: "unread" | "started" | "ended" = "unread";

  constructor(template: Pick<Fragment, "body" | "url">, onUnsupported: (what: string) => void) {
    this.#template = template;
    this.#onUnsupported = onUnsupported;
  }

  readAhead(): void {
    while (this.#state !== "ended" && !this.reading) {
      if (this.#queuedBytes >= AHEAD_BYTES || this.slots.length >= AHEAD_INCLUDES) return;
      const next = this.#template.body.next();
      if (next instanceof Promise) this.reading = next.then(this.#parse, this.#fail);
      else this.#parse(next);
    }
  }

  /** Removes the first item of the queue. */
  shift(): void {
    const first = this.queue.shift();
    if (Buffer.isBuffer(first)) this.#queuedBytes -= first.length;
    else this.slots.shift();
  }

  readonly #parse = (chunk: Buffer | undefined): void => {
    const isUtf16 = this.#state === "unread" && chunk && ["fffe", "feff"].includes(chunk.toString("hex", 0, 2));
    if (isUtf16) this.#onUnsupported("a template in UTF-16");
    [this.reading, this.#state] = [undefined, chunk ? "started" : "ended"];
    for (const token of this.#parser.push(chunk ?? NO_BODY, !chunk)) {
      if (Buffer.isBuffer(token)) {
        this.#queuedBytes += token.length;
        this.queue.push(token);
      } else if (token.is === "unsupported") this.#onUnsupported(`<esi:${token.name}>`);
      else {
        this.slots.push({ tag: token });
        this.queue.push(this.slots.at(-1)!);
      }
    }
  };

  readonly #fail = (error: Error): void => {
    [this.reading, this.#state] = [undefined, "ended"];
    this.queue.push(unreadable(this.#template.url, error));
  };
}
