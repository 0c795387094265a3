import type { EsiRule } from "../cache/template.ts";
import type { ClientRequest } from "../http/client-request.ts";
import { NO_BODY } from "../http/response.ts";
import type { Clock } from "../runtime/clock.ts";
import { PageCacheability } from "./cacheability.ts";
import type { EsiBody } from "./content.ts";
import {
  type EsiDependencies,
  type Fragment,
  includeFailure,
  type IncludeFailure,
  locate,
  Subrequest,
} from "./fragment.ts";
import type { EsiMetrics } from "./metrics.ts";
import { EsiParser } from "./parser.ts";
import type { Include, MalformedMarkup } from "./tag.ts";

/** How far a template is read, and how many of its fragments are asked for, beyond what the client has taken. */
const AHEAD_BYTES = 64 * 1024;
const AHEAD_INCLUDES = 8;
const STANDOFF_MS = 1000;

export interface PageDependencies extends EsiDependencies {
  clock: Clock;
  report: EsiMetrics;
}

/** An include's place in its template. */
interface Slot {
  tag: Include | MalformedMarkup;
  result?: Promise<Fragment | IncludeFailure>;
  errand?: Subrequest;
  /** Its `src` has failed. */
  needsAlt?: boolean;
  /** It was let go, and is not asked for again before its turn. */
  isPutOff?: boolean;
}

export class PageFailed extends Error {
  readonly missing: IncludeFailure;

  constructor(cause: IncludeFailure) {
    super(cause.detail);
    this.missing = cause;
  }
}

function isUtf16(start: Buffer): boolean {
  return ["fffe", "feff"].includes(start.toString("hex", 0, 2));
}

/** The assembly of one page for one client. */
export class PageAssembly {
  readonly sharing = new PageCacheability();
  /** How many includes have been met. */
  includes = 0;
  readonly #parts: PageDependencies;
  readonly #request: ClientRequest;
  readonly #rule: EsiRule;
  readonly #template: EsiBody;
  readonly #errands = new Set<Subrequest>();
  /** The includes, at any depth, that have been asked for before their turn. */
  readonly #ahead = new Set<Slot>();
  /** The include whose turn came last. */
  #due: Slot | undefined;
  #standoffTimer: NodeJS.Timeout | undefined;
  #asked = 0;
  #isClosed = false;

  constructor(
    parts: PageDependencies,
    { request, rule, template }: { request: ClientRequest; rule: EsiRule; template: EsiBody },
  ) {
    [this.#parts, this.#request, this.#rule, this.#template] = [parts, request, rule, template];
  }

  /** The page's bytes in order. It works only as fast as they are taken, and fails with {@link PageFailed}. */
  pieces(): AsyncGenerator<Buffer, void> {
    const { scheme, authority, target } = this.#request;
    // A Host such as `1.2.3.4.5` fits no URL, so only a relative `src` can be on it.
    const host = URL.canParse(`${scheme}://${authority}`) ? authority : "host.invalid";
    // A target such as `//a/b` is a path here, and must not be read as a host.
    return this.#expand(this.#template, new URL(`${scheme}://${host}/${target.slice(1)}`), 1);
  }

  close(): void {
    this.#isClosed = true;
    clearInterval(this.#standoffTimer);
    this.#template.close();
    for (const errand of this.#errands) errand.close();
  }

  async *#expand(content: EsiBody, base: URL, depth: number): AsyncGenerator<Buffer, void> {
    const parser = new EsiParser();
    const queue: (Buffer | Slot | IncludeFailure)[] = [];
    const slots: Slot[] = [];
    let queuedBytes = 0;
    let isStarted = false;
    let isRead = false;
    let reading: Promise<void> | undefined;

    const take = (chunk: Buffer | undefined): void => {
      if (!isStarted && chunk && isUtf16(chunk)) this.#parts.report.unsupported(this.#request, "a template in UTF-16");
      [reading, isStarted, isRead] = [undefined, true, !chunk];
      for (const token of parser.push(chunk ?? NO_BODY, isRead)) {
        if (Buffer.isBuffer(token)) {
          queuedBytes += token.length;
          queue.push(token);
        } else if (token.is === "unsupported") this.#parts.report.unsupported(this.#request, `<esi:${token.name}>`);
        else queue.push(slots[slots.push({ tag: token }) - 1]!);
      }
    };
    const breakOff = ({ message }: Error): void => {
      [reading, isRead] = [undefined, true];
      queue.push(includeFailure("cut-short", `${base.pathname} could not be read: ${message}`));
    };

    for (;;) {
      if (this.#isClosed) throw new Error("the page was given up");
      while (!isRead && !reading && queuedBytes < AHEAD_BYTES && slots.length < AHEAD_INCLUDES) {
        const next = content.next();
        if (next instanceof Promise) reading = next.then(take, breakOff);
        else take(next);
      }
      const [first] = queue;
      for (const slot of slots.slice(0, AHEAD_INCLUDES)) {
        if (!slot.isPutOff || slot === first) slot.result ??= this.#resolve(slot, base, depth);
      }

      if (!first) {
        if (!reading) return;
        await reading;
      } else if (Buffer.isBuffer(first)) {
        queue.shift();
        queuedBytes -= first.length;
        yield first;
      } else if ("tag" in first) {
        this.#due = first;
        // More of the template may bring more includes, to be asked for meanwhile.
        const result = await (reading ? Promise.race([first.result, reading]) : first.result);
        if (!result) continue;
        queue.shift();
        slots.shift();
        this.#ahead.delete(first);
        yield* this.#fill(first, result, depth);
      } else throw this.#failed(first);
    }
  }

  async *#fill(slot: Slot, result: Fragment | IncludeFailure, depth: number): AsyncGenerator<Buffer, void> {
    this.includes++;
    if (result.is === "missing") {
      const continues = (slot.tag.is === "include" ? slot.tag.continues : undefined) ?? this.#rule.continuesOnError;
      if (!continues) throw new PageFailed(result);
      return;
    }
    const { content, url } = result;
    this.#parts.report.fragment(this.#request, result);
    this.sharing.add(result.headers, result.isShared, this.#parts.clock.nowMs());
    if (result.isTemplate) yield* this.#expand(content, url, depth + 1);
    else {
      try {
        for (let piece; (piece = await content.next());) yield piece;
      } catch (error) {
        throw this.#failed(
          includeFailure("cut-short", `${url.pathname} could not be read: ${(error as Error).message}`),
        );
      }
    }
    this.#dismiss(slot);
  }

  /**
   * A fill that is not being stored goes at the pace of its slowest reader, and that may be an include which waits its
   * turn. It would hold up the fill's other readers, in this page or elsewhere, and keep a connection from earlier includes.
   * One that is this page's alone costs the origin a second answer, so it goes only while the include that is due is late.
   */
  #putOffLaterIncludes(): void {
    const isStuck = this.#due?.errand?.isLate;
    for (const slot of this.#ahead) {
      if (!(isStuck ? slot.errand?.mayHoldConnection : slot.errand?.mayHoldUpOthers)) continue;
      this.#dismiss(slot);
      [slot.result, slot.isPutOff] = [undefined, true];
      this.#asked--;
    }
  }

  #dismiss(slot: Slot): void {
    slot.errand!.close();
    this.#errands.delete(slot.errand!);
    slot.errand = undefined;
  }

  async #resolve(slot: Slot, base: URL, depth: number): Promise<Fragment | IncludeFailure> {
    const { tag } = slot;
    if (tag.is === "malformed") return this.#note(includeFailure("malformed", `in ${base.pathname}, ${tag.why}`));
    if (!slot.needsAlt) {
      const first = this.#note(await this.#ask(slot, locate(tag.src, base), depth));
      if (first.is === "fragment" || tag.alt === undefined || this.#isClosed) return first;
      slot.needsAlt = true;
    }
    return this.#note(await this.#ask(slot, locate(tag.alt!, base), depth));
  }

  #ask(slot: Slot, url: URL | IncludeFailure, depth: number): IncludeFailure | Promise<Fragment | IncludeFailure> {
    const { maxDepth, maxIncludes, timeoutMs } = this.#rule;
    if (!(url instanceof URL)) return url;
    if (depth > maxDepth) return includeFailure("too-deep", `${url.pathname} lies deeper than esi.maxDepth`);
    if (++this.#asked > maxIncludes) return includeFailure("too-many", `${url.pathname} is over esi.maxIncludes`);
    slot.errand = new Subrequest(this.#parts, { page: this.#request, url, timeoutMs });
    this.#errands.add(slot.errand);
    this.#ahead.add(slot);
    this.#standoffTimer ??= setInterval(() => this.#putOffLaterIncludes(), STANDOFF_MS);
    return slot.errand.result;
  }

  #note<Result extends Fragment | IncludeFailure>(result: Result): Result {
    if (result.is === "fragment") return result;
    // The next client may get the fragment, so nobody is to keep the page as it is without.
    this.sharing.forbid();
    if (!this.#isClosed) this.#parts.report.fragment(this.#request, result);
    return result;
  }

  #failed(cause: IncludeFailure): PageFailed {
    return new PageFailed(this.#note(cause));
  }
}
