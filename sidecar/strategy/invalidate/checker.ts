import { hash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { CachePolicy } from "../../cache/policy.ts";
import { capabilityOf } from "../../cache/template.ts";
import { weakMatch } from "../../http/conditions.ts";
import { Fields } from "../../http/fields.ts";
import type { Request } from "../../http/request.ts";
import { discard, type Response } from "../../http/response.ts";
import type { Purges } from "../../purge/purges.ts";
import type { Clock } from "../../runtime/clock.ts";
import type { Current } from "../../runtime/component.ts";
import { type Upstream, UpstreamError } from "../../upstream/upstream.ts";
import type { StoredCopy } from "./stored-copies.ts";

export type CheckResult = "unchanged" | "changed" | "failed";

/** Under a whole heartbeat, so that a holder whose beat comes a little early is not passed over. */
const REMEMBERED_HEARTBEATS = 0.9;
const MOST_REMEMBERED = 200_000;

export interface CheckerDependencies {
  policy: Current<CachePolicy>;
  upstream: Upstream;
  purges: Purges;
  clock: Clock;
  /** Undefined if the site does not serve the URL. */
  requestFor(url: string, headers: Fields): Request | undefined;
  onFinding(finding: CheckResult): void;
}

export function checkResultOf(asked: Fields, { status, headers }: Pick<Response, "status" | "headers">): CheckResult {
  if (status >= 500 || status === 408 || status === 429) return "failed";
  if (status !== 200) return status === 304 ? "unchanged" : "changed";
  // Many applications send validators and ignore conditions.
  const etag = asked.get("if-none-match");
  const isSame = etag
    ? weakMatch(etag, headers.get("etag"))
    : asked.get("if-modified-since") === headers.get("last-modified");
  return isSame ? "unchanged" : "changed";
}

/** A keeper's side of the heartbeat: asks the origin about each copy once, however many hold it, and purges what changed. */
export class HeartbeatChecker {
  heartbeatMs = Infinity;
  checksPerSecond = 1;
  readonly #parts: CheckerDependencies;
  readonly #stopping = new AbortController();
  /** When each copy was last asked about, oldest first. */
  readonly #askedAtMs = new Map<string, number>();
  #nextTurnMs = 0;

  constructor(parts: CheckerDependencies) {
    this.#parts = parts;
  }

  /** Resolves when they are checked, which holds the holder back to this replica's rate. */
  async check(holdings: StoredCopy[]): Promise<void> {
    if (this.heartbeatMs === Infinity) return;
    const checks: Promise<void>[] = [];
    for (const holding of holdings) {
      if (!this.#isDue(holding)) continue;
      await this.#turn();
      checks.push(this.#ask(holding));
    }
    await Promise.all(checks);
  }

  close(): void {
    this.#stopping.abort();
  }

  #isDue({ url, headers }: StoredCopy): boolean {
    const nowMs = this.#parts.clock.steadyMs();
    for (const [id, atMs] of this.#askedAtMs) {
      if (nowMs - atMs < REMEMBERED_HEARTBEATS * this.heartbeatMs && this.#askedAtMs.size < MOST_REMEMBERED) break;
      this.#askedAtMs.delete(id);
    }
    const id = hash("sha256", `${url}\n${headers}`, "base64");
    if (this.#askedAtMs.has(id)) return false;
    this.#askedAtMs.set(id, nowMs);
    return true;
  }

  async #turn(): Promise<void> {
    const { signal } = this.#stopping;
    const nowMs = performance.now();
    const turnMs = Math.max(nowMs, this.#nextTurnMs);
    this.#nextTurnMs = turnMs + 1000 / this.checksPerSecond;
    if (turnMs - nowMs >= 1) await sleep(turnMs - nowMs, undefined, { signal: AbortSignal.any([signal]) });
    signal.throwIfAborted();
  }

  async #ask(holding: StoredCopy): Promise<void> {
    const { upstream, purges, requestFor, onFinding } = this.#parts;
    const asked = new Fields(holding.headers);
    const request = requestFor(holding.url, asked);
    if (!request) return;
    const { target, host } = request;
    const headers = request
      .upstreamHeaders()
      .set("Surrogate-Capability", capabilityOf(this.#parts.policy.current.ruleFor(request).esi));
    let finding: CheckResult = "failed";
    try {
      const signal = AbortSignal.any([this.#stopping.signal]);
      const response = await upstream.fetch(request, { method: "GET", target, headers, signal, discardsBody: true });
      discard(response);
      finding = checkResultOf(asked, response);
    } catch (error) {
      if (!(error instanceof UpstreamError) && !this.#stopping.signal.aborted) throw error;
    }
    if (finding === "changed") await purges.invalidate([host + target]);
    onFinding(finding);
  }
}
