import type { EsiRule } from "../cache/template.ts";
import type { ClientRequest } from "../http/client-request.ts";
import type { Clock } from "../runtime/clock.ts";
import type { EsiBody } from "./body.ts";
import { PageCacheability } from "./cacheability.ts";
import type { EsiMetrics } from "./metrics.ts";
import {
  type EsiDependencies,
  type Fragment,
  includeFailure,
  type IncludeFailure,
  type IncludeResult,
  resolveIncludeUrl,
  Subrequest,
  unreadable,
} from "./subrequest.ts";
import { AHEAD_INCLUDES, type IncludeSlot, TemplateReader } from "./template-reader.ts";

const STALL_CHECK_MS = 1000;

export interface PageDependencies extends EsiDependencies {
  clock: Clock;
  metrics: EsiMetrics;
}

export class PageFailed extends Error {
  readonly failure: IncludeFailure;

  constructor(failure: IncludeFailure) {
    super(failure.detail);
    this.failure = failure;
  }
}

/** The assembly of one page for one client. */
export class PageAssembly {
  readonly cacheability = new PageCacheability();
  /** How many includes have been met. */
  includes = 0;
  readonly #deps: PageDependencies;
  readonly #request: ClientRequest;
  readonly #rule: EsiRule;
  readonly #template: EsiBody;
  readonly #subrequests = new Set<Subrequest>();
  /** The includes, at any depth, that have been fetched and not yet sent. */
  readonly #prefetched = new Set<IncludeSlot>();
  /** The include that the page reached last. */
  #current: IncludeSlot | undefined;
  #stallTimer: NodeJS.Timeout | undefined;
  #subrequestCount = 0;
  #isClosed = false;

  constructor(deps: PageDependencies, request: ClientRequest, rule: EsiRule, template: EsiBody) {
    [this.#deps, this.#request, this.#rule, this.#template] = [deps, request, rule, template];
  }

  /** The page's bytes in order. It works only as fast as they are taken, and fails with {@link PageFailed}. */
  pieces(): AsyncGenerator<Buffer, void> {
    const { scheme, authority, target } = this.#request;
    // A Host such as `1.2.3.4.5` fits no URL, so only a relative `src` can be on it.
    const host = URL.canParse(`${scheme}://${authority}`) ? authority : "host.invalid";
    // A target such as `//a/b` is a path here, and must not be read as a host.
    return this.#expand({ body: this.#template, url: new URL(`${scheme}://${host}/${target.slice(1)}`) }, 1);
  }

  close(): void {
    this.#isClosed = true;
    clearInterval(this.#stallTimer);
    this.#template.close();
    for (const subrequest of this.#subrequests) subrequest.close();
  }

  async *#expand(template: Pick<Fragment, "body" | "url">, depth: number): AsyncGenerator<Buffer, void> {
    const reader = new TemplateReader(template, (what) => this.#deps.metrics.unsupported(this.#request, what));
    for (;;) {
      if (this.#isClosed) throw new Error("the page was given up");
      reader.readAhead();
      const [first] = reader.queue;
      for (const slot of reader.slots.slice(0, AHEAD_INCLUDES)) {
        if (!slot.isDeferred || slot === first) slot.result ??= this.#resolve(slot, template.url, depth);
      }

      if (!first) {
        if (!reader.reading) return;
        await reader.reading;
      } else if (Buffer.isBuffer(first)) {
        reader.shift();
        yield first;
      } else if ("tag" in first) {
        this.#current = first;
        // More of the template may bring more includes, which are fetched meanwhile.
        const result = await (reader.reading ? Promise.race([first.result, reader.reading]) : first.result);
        if (!result) continue;
        reader.shift();
        this.#prefetched.delete(first);
        yield* this.#include(first, result, depth);
      } else throw new PageFailed(this.#record(first));
    }
  }

  async *#include(slot: IncludeSlot, result: IncludeResult, depth: number): AsyncGenerator<Buffer, void> {
    this.includes++;
    if (result.is === "failure") {
      const continues = (slot.tag.is === "include" ? slot.tag.continues : undefined) ?? this.#rule.continuesOnError;
      if (!continues) throw new PageFailed(result);
      return;
    }

    this.#deps.metrics.fragment(this.#request, result);
    this.cacheability.add(result.headers, result.isShared, this.#deps.clock.nowMs());
    if (result.isTemplate) yield* this.#expand(result, depth + 1);
    else {
      try {
        for (let piece; (piece = await result.body.next());) yield piece;
      } catch (error) {
        throw new PageFailed(this.#record(unreadable(result.url, error as Error)));
      }
    }
    this.#closeSubrequest(slot);
  }

  /**
   * Cancels prefetched includes that are still streaming. A fill that is not being stored goes at the pace of its
   * slowest reader, so an include that the page has not reached holds up the fill's other readers, and keeps a
   * connection from earlier includes. Cancelling one that only this page reads costs the origin a second response, so
   * that is done only while the current include is late.
   */
  #deferBlockingIncludes(): void {
    const isStuck = this.#current?.subrequest?.isLate;
    for (const slot of this.#prefetched) {
      if (!(isStuck ? slot.subrequest?.mayHoldConnection : slot.subrequest?.mayHoldUpOthers)) continue;
      this.#closeSubrequest(slot);
      [slot.result, slot.isDeferred] = [undefined, true];
      this.#subrequestCount--;
    }
  }

  #closeSubrequest(slot: IncludeSlot): void {
    slot.subrequest!.close();
    this.#subrequests.delete(slot.subrequest!);
    slot.subrequest = undefined;
  }

  async #resolve(slot: IncludeSlot, base: URL, depth: number): Promise<IncludeResult> {
    const { tag } = slot;
    if (tag.is === "malformed") return this.#record(includeFailure("malformed", `in ${base.pathname}, ${tag.why}`));
    if (!slot.needsAlt) {
      const first = this.#record(await this.#fetch(slot, tag.src, base, depth));
      if (first.is === "fragment" || tag.alt === undefined || this.#isClosed) return first;
      slot.needsAlt = true;
    }
    return this.#record(await this.#fetch(slot, tag.alt!, base, depth));
  }

  #fetch(slot: IncludeSlot, src: string, base: URL, depth: number): IncludeFailure | Promise<IncludeResult> {
    const url = resolveIncludeUrl(src, base);
    const { maxDepth, maxIncludes, timeoutMs } = this.#rule;
    if (!(url instanceof URL)) return url;
    if (depth > maxDepth) return includeFailure("too-deep", `${url.pathname} lies deeper than esi.maxDepth`);
    if (++this.#subrequestCount > maxIncludes)
      return includeFailure("too-many", `${url.pathname} is over esi.maxIncludes`);
    slot.subrequest = new Subrequest(this.#deps, this.#request, url, timeoutMs);
    this.#subrequests.add(slot.subrequest);
    this.#prefetched.add(slot);
    this.#stallTimer ??= setInterval(() => this.#deferBlockingIncludes(), STALL_CHECK_MS);
    return slot.subrequest.result;
  }

  /** Records a failure in the metrics and in the page's cacheability. */
  #record<Result extends IncludeResult>(result: Result): Result {
    if (result.is === "fragment") return result;
    // The next client may get the fragment, so no cache may keep this incomplete page.
    this.cacheability.forbidStoring();
    if (!this.#isClosed) this.#deps.metrics.fragment(this.#request, result);
    return result;
  }
}
