import { Counter } from "prom-client";
import type { Request } from "../http/request.ts";
import type { Context } from "../runtime/component.ts";
import type { IncludeResult } from "./subrequest.ts";

const LOG_INTERVAL_MS = 10_000;

export interface EsiMetrics {
  page(result: "whole" | "streamed" | "failed"): void;
  fragment(page: Request, result: IncludeResult): void;
  unsupported(page: Request, what: string): void;
}

export function createEsiMetrics({ clock, log, metrics }: Context): EsiMetrics {
  const counter = (name: string, help: string): Counter =>
    new Counter({ name, help, labelNames: ["result"], registers: [metrics] });
  const pages = counter("spindrift_esi_pages_total", "Assembled pages: sent whole, streamed, or failed.");
  const fragments = counter("spindrift_esi_fragments_total", "Fragments that were included, or why they were not.");
  const quietUntilMs = new Map<string, number>();

  /** The log is throttled for each reason, so that a broken template cannot flood it. */
  function warn({ path }: Request, reason: string, detail: string): void {
    if (clock.steadyMs() < (quietUntilMs.get(reason) ?? -Infinity)) return;
    quietUntilMs.set(reason, clock.steadyMs() + LOG_INTERVAL_MS);
    log.warn({ page: path, reason, detail }, "a page's ESI markup could not be acted on");
  }

  return {
    page: (result) => pages.inc({ result }),
    fragment(page, result) {
      fragments.inc({ result: result.is === "fragment" ? "included" : result.reason });
      if (result.is === "failure") warn(page, result.reason, result.detail);
    },
    unsupported: (page, what) => warn(page, "unsupported", `${what} is not supported, and is sent as it is`),
  };
}
