import { isDeepStrictEqual } from "node:util";
import { Counter } from "prom-client";
import type { SiteSettings } from "../../crds/cache-site.ts";
import { durationMs } from "../../crds/fields/units.ts";
import type { WarmSettings } from "../../crds/site/warm.ts";
import type { Admission } from "../filters/admission.ts";
import { isProblem, problemResponse } from "../http/local-response.ts";
import { compileHosts } from "../http/match.ts";
import type { PoolClient } from "../pool/client.ts";
import type { Component, Context } from "../runtime/component.ts";
import type { Cache } from "../serve/cache.ts";
import { type PageResult, runWarmPass, type WarmFetch } from "./pass.ts";

const TICK_MS = 250;
/** A sitemap that could not be read is tried again this soon, since the origin may have been starting. */
const RETRY_MS = 60_000;
const MAX_FAULTS = 10;

interface WarmStatus {
  /** `standby`: another replica warms the pool. */
  state: "standby" | "running" | "done";
  pages: Partial<Record<PageResult, number>>;
  faults: string[];
}

interface WarmerDependencies {
  admission: Pick<Admission, "internal">;
  cache: Pick<Cache, "serve">;
  pool: Pick<PoolClient, "isChosenFor">;
}

function checkHosts({ warm, hosts }: SiteSettings): void {
  const isServed = compileHosts(hosts ?? ["*"]);
  for (const [index, url] of (warm?.sitemaps ?? []).entries()) {
    const { hostname } = new URL(url);
    if (isServed(hostname)) continue;
    throw new Error(`spec.warm.sitemaps[${index}]: ${hostname} is not among spec.hosts; give a URL of this site`);
  }
}

/** Warms the cache from sitemaps at an interval. One replica does so for the pool, and each page's owner fills it. */
export function createWarmer(
  { clock, log, metrics }: Context,
  { admission, cache, pool }: WarmerDependencies,
): Required<Component> {
  const pages = new Counter({
    name: "spindrift_warm_pages_total",
    help: "URLs from sitemaps, by what became of them.",
    labelNames: ["result"],
    registers: [metrics],
  });
  let site: Pick<SiteSettings, "warm" | "hosts"> = {};
  let status: WarmStatus;
  let dueMs: number;
  let running: { stop: AbortController; ended: Promise<void> } | undefined;
  let timer: NodeJS.Timeout | undefined;

  const serve: WarmFetch = (url, headers) => {
    const request = admission.internal({ url, headers });
    return isProblem(request) ? problemResponse(request) : cache.serve(request);
  };

  async function warm(settings: WarmSettings, signal: AbortSignal): Promise<void> {
    const own: WarmStatus = (status = { state: "running", pages: {}, faults: [] });
    const onPage = (result: PageResult): void => {
      own.pages[result] = (own.pages[result] ?? 0) + 1;
      pages.inc({ result });
    };
    const onFault = (url: string, reason: string): void => {
      if (own.faults.length === MAX_FAULTS) return;
      own.faults.push(`${url}: ${reason}`);
      log.warn({ sitemap: url, cause: reason }, "a sitemap could not be read");
    };
    const isCutShort = await runWarmPass({ settings, hosts: site.hosts, serve, onPage, onFault, signal });
    if (signal.aborted) return;
    const hasFailed = own.faults.length > 0 && Object.keys(own.pages).length === 0;
    dueMs = clock.steadyMs() + Math.min(durationMs(settings.interval), hasFailed ? RETRY_MS : Infinity);
    if (isCutShort) own.faults.push(`the sitemaps list more than spec.warm.maxUrls (${settings.maxUrls})`);
    own.state = "done";
    log.info({ ...own.pages, cutShort: isCutShort }, "the pool has been warmed from its sitemaps");
  }

  function standBy(): void {
    running?.stop.abort();
    status = { state: "standby", pages: {}, faults: [] };
    dueMs = -Infinity;
  }

  function tick(): void {
    if (!pool.isChosenFor("warming")) return standBy();
    if (running || clock.steadyMs() < dueMs) return;
    const stop = new AbortController();
    running = { stop, ended: warm(site.warm!, stop.signal).finally(() => (running = undefined)) };
  }

  return {
    prepare({ config }) {
      checkHosts(config.site);
      const next = { warm: config.site.warm, hosts: config.site.hosts };
      return {
        commit() {
          if (isDeepStrictEqual(next, site)) return;
          site = next;
          standBy();
          clearInterval(timer);
          timer = site.warm && setInterval(tick, TICK_MS).unref();
        },
      };
    },
    status: () => site.warm && status,
    async close() {
      clearInterval(timer);
      standBy();
      await running?.ended;
    },
  };
}
