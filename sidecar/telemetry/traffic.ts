import type { TrafficReport, TrafficResult } from "../../crds/traffic.ts";
import type { ClientRequest } from "../http/client-request.ts";
import type { Response } from "../http/response.ts";
import { TopUrls } from "./top-urls.ts";

export const WAIT_BOUNDS_MS = [1, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 30_000];

/** All the requests with one result. */
export class ResultCounters {
  requests = 0;
  bytes = 0;
  waitedMs = 0;
  /** One count for each bucket of {@link WAIT_BOUNDS_MS}, not cumulative, and a last one for longer waits. */
  readonly waits = new Float64Array(WAIT_BOUNDS_MS.length + 1);
  readonly byReason = new Map<string, number>();
}

export function resultOf(response: Response | undefined): TrafficResult {
  return response ? (response.outcome?.result ?? "local") : "abandoned";
}

/** Plain numbers that cost a hit a few additions. The status and the metrics are both read from them. */
export class TrafficCounters {
  readonly byResult = new Map<TrafficResult, ResultCounters>();
  readonly #byStatusClass = new Float64Array(10);
  readonly #topUrls = new TopUrls();

  count(request: ClientRequest | undefined, response: Response | undefined, bytes: number, nowMs: number): void {
    const result = resultOf(response);
    let counters = this.byResult.get(result);
    if (!counters) this.byResult.set(result, (counters = new ResultCounters()));
    counters.requests++;
    counters.bytes += bytes;
    if (!response) return;

    const reason = response.outcome?.reason;
    if (reason) counters.byReason.set(reason, (counters.byReason.get(reason) ?? 0) + 1);
    this.#byStatusClass[Math.floor(response.status / 100)]!++;
    const waitedMs = request?.waitedMs ?? 0;
    let slot = 0;
    while (slot < WAIT_BOUNDS_MS.length && waitedMs > WAIT_BOUNDS_MS[slot]!) slot++;
    counters.waits[slot]!++;
    counters.waitedMs += waitedMs;
    if (request && result !== "refused" && result !== "purge") {
      this.#topUrls.count(request, result === "hit" || result === "stale", bytes, nowMs);
    }
  }

  byStatusClass(): Record<string, number> {
    return Object.fromEntries(
      [...this.#byStatusClass].flatMap((count, digit) => (count ? [[`${digit}xx`, count]] : [])),
    );
  }

  report(): Omit<TrafficReport, "bannedClients" | "droppedLogRecords"> {
    const entries = [...this.byResult];
    return {
      requests: entries.reduce((sum, [, { requests }]) => sum + requests, 0),
      bytes: entries.reduce((sum, [, { bytes }]) => sum + bytes, 0),
      byResult: Object.fromEntries(entries.map(([result, { requests, bytes }]) => [result, { requests, bytes }])),
      byReason: entries
        .flatMap(([result, { byReason }]) => [...byReason].map(([reason, requests]) => ({ result, reason, requests })))
        .sort((a, b) => b.requests - a.requests),
      byStatusClass: this.byStatusClass(),
      topUrls: this.#topUrls.report(),
    };
  }
}
