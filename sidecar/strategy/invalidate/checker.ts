import { hash } from "node:crypto";
import type { CachePolicy } from "../../cache/policy.ts";
import { capabilityOf } from "../../cache/template.ts";
import { weakMatch } from "../../http/conditions.ts";
import { Fields } from "../../http/fields.ts";
import type { Request } from "../../http/request.ts";
import { discard, type Response } from "../../http/response.ts";
import type { Purges } from "../../purge/purges.ts";
import type { Clock } from "../../runtime/clock.ts";
import type { Context, Current } from "../../runtime/component.ts";
import { publishMetric } from "../../runtime/metrics.ts";
import { Pacer } from "../../runtime/wait.ts";
import { type Upstream, UpstreamError } from "../../upstream/upstream.ts";
import type { StoredCopy } from "./stored-copies.ts";

type CheckResult = "unchanged" | "changed" | "failed";

/** A check is remembered for a little under an interval, so that a report that comes slightly early is not skipped. */
const REMEMBERED_HEARTBEATS = 0.9;
const MAX_REMEMBERED = 200_000;

interface CheckerDependencies {
  policy: Current<CachePolicy>;
  upstream: Upstream;
  purges: Purges;
  /** Undefined if the site does not serve the URL. */
  requestFor(url: string, headers: Fields): Request | undefined;
}

function checkResultOf(conditions: Fields, { status, headers }: Pick<Response, "status" | "headers">): CheckResult {
  if (status >= 500 || status === 408 || status === 429) return "failed";
  if (status !== 200) return status === 304 ? "unchanged" : "changed";
  // Many applications send validators and ignore conditions.
  const etag = conditions.get("if-none-match");
  const isSame = etag
    ? weakMatch(etag, headers.get("etag"))
    : conditions.get("if-modified-since") === headers.get("last-modified");
  return isSame ? "unchanged" : "changed";
}

/** The owner's side of the heartbeat: revalidates each copy once, however many hold it, and purges what has changed. */
export class HeartbeatChecker {
  readonly #clock: Clock;
  readonly #deps: CheckerDependencies;
  readonly #stopping = new AbortController();
  /** When each copy was last checked, oldest first. */
  readonly #checkedAtMs = new Map<string, number>();
  readonly #pacer = new Pacer();
  readonly #counts: Record<string, number> = {};
  #heartbeatMs = Infinity;
  #checksPerSecond = 1;

  constructor({ clock, metrics }: Context, deps: CheckerDependencies) {
    [this.#clock, this.#deps] = [clock, deps];
    const help = "Conditional requests that asked the origin whether a held document has changed.";
    publishMetric(metrics, "spindrift_heartbeat_checks_total", help, () => this.#counts, "finding");
  }

  configure(heartbeatMs: number, checksPerSecond: number): void {
    [this.#heartbeatMs, this.#checksPerSecond] = [heartbeatMs, checksPerSecond];
  }

  /** Resolves when they have been checked, which limits the reporting replica to this one's rate. */
  async check(copies: StoredCopy[]): Promise<void> {
    if (this.#heartbeatMs === Infinity) return;
    const checks: Promise<void>[] = [];
    for (const copy of copies) {
      if (!this.#isDue(copy)) continue;
      await this.#pacer.wait(this.#checksPerSecond, this.#stopping.signal);
      checks.push(this.#revalidate(copy));
    }
    await Promise.all(checks);
  }

  close(): void {
    this.#stopping.abort();
  }

  #isDue({ url, headers }: StoredCopy): boolean {
    const nowMs = this.#clock.steadyMs();
    for (const [id, atMs] of this.#checkedAtMs) {
      if (nowMs - atMs < REMEMBERED_HEARTBEATS * this.#heartbeatMs && this.#checkedAtMs.size < MAX_REMEMBERED) break;
      this.#checkedAtMs.delete(id);
    }
    const id = hash("sha256", `${url}\n${headers}`, "base64");
    if (this.#checkedAtMs.has(id)) return false;
    this.#checkedAtMs.set(id, nowMs);
    return true;
  }

  async #revalidate(copy: StoredCopy): Promise<void> {
    const { upstream, purges, requestFor, policy } = this.#deps;
    const conditions = new Fields(copy.headers);
    const request = requestFor(copy.url, conditions);
    if (!request) return;
    const { target, host } = request;
    const headers = request
      .upstreamHeaders()
      .set("Surrogate-Capability", capabilityOf(policy.current.ruleFor(request).esi));
    let result: CheckResult = "failed";
    try {
      const signal = AbortSignal.any([this.#stopping.signal]);
      const response = await upstream.fetch(request, { method: "GET", target, headers, signal, discardsBody: true });
      discard(response);
      result = checkResultOf(conditions, response);
    } catch (error) {
      if (!(error instanceof UpstreamError) && !this.#stopping.signal.aborted) throw error;
    }
    if (result === "changed") await purges.invalidate([host + target]);
    this.#counts[result] = (this.#counts[result] ?? 0) + 1;
  }
}
