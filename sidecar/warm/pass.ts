import { once, setMaxListeners } from "node:events";
import { addAbortSignal } from "node:stream";
import { finished } from "node:stream/promises";
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import type { WarmSettings } from "../../crds/site/warm.ts";
import { Fields } from "../http/fields.ts";
import { compileHosts } from "../http/match.ts";
import { discard, type Response } from "../http/response.ts";
import { startDeadline } from "../runtime/wait.ts";
import { walkSitemaps } from "./walk.ts";

/** The time allowed for one page or sitemap, body included. */
const TIMEOUT_MS = 120_000;
const USER_AGENT = "spindrift-warmer";

/** `skipped`: not a URL of this site. */
export type PageResult = "filled" | "hit" | "uncacheable" | "failed" | "skipped";

/** Answers a GET as it would a client's. */
export type WarmFetch = (url: string, headers: Fields) => Response | Promise<Response>;

interface WarmPass {
  settings: WarmSettings;
  /** The site's `hosts`. */
  hosts: string[] | undefined;
  serve: WarmFetch;
  onPage(result: PageResult): void;
  onFault(url: string, reason: string): void;
  signal: AbortSignal;
}

/** Gets one URL. The timeout and `stop` end both the wait for the response and the reading of its body. */
async function get(serve: WarmFetch, url: string, headers: Fields, stop: AbortSignal): Promise<Response> {
  stop.throwIfAborted();
  const { signal, clear } = startDeadline(TIMEOUT_MS, stop);
  const pending = Promise.try(serve, url, headers);
  const overdue = once(signal, "abort").then(() => Promise.reject(new Error("it took too long")));
  try {
    const response = await Promise.race([pending, overdue]);
    if (Buffer.isBuffer(response.body)) clear();
    else addAbortSignal(signal, response.body).once("close", clear);
    return response;
  } catch (error) {
    clear();
    pending.then(discard, () => {});
    throw error;
  }
}

async function resultOf(response: Response): Promise<PageResult> {
  const { status, body, outcome } = response;
  try {
    if (status >= 400) return "failed";
    const isHit = outcome?.result === "hit";
    if (!isHit && !["miss", "revalidated", "stale"].includes(outcome?.result ?? "")) return "uncacheable";
    // A large object's slices are filled as they are read.
    if (!Buffer.isBuffer(body)) await finished(body.resume());
    return isHit ? "hit" : "filled";
  } finally {
    discard(response);
  }
}

/** Asks for each page that the sitemaps list. Resolves to whether `maxUrls` cut that short. */
export async function runWarmPass({ settings, hosts, serve, onPage, onFault, signal }: WarmPass): Promise<boolean> {
  const { sitemaps, rate, concurrency, maxUrls } = settings;
  let headers = Fields.of({ "User-Agent": USER_AGENT, Accept: "*/*", "Accept-Encoding": "gzip, deflate, br, zstd" });
  for (const [name, value] of Object.entries(settings.headers ?? {})) headers = headers.set(name, value);
  const isServed = compileHosts(hosts ?? sitemaps.map((url) => new URL(url).hostname));
  const isOwn = (url: string): boolean => {
    const parsed = /^https?:\/\//i.test(url) && URL.parse(url);
    return Boolean(parsed && isServed(parsed.hostname));
  };
  const forSitemaps = headers.set("Accept-Encoding", "gzip");
  const pages = walkSitemaps(sitemaps, { get: (url) => get(serve, url, forSitemaps, signal), isOwn, onFault, signal });
  let [count, dueMs] = [0, 0];

  async function work(): Promise<void> {
    for (let page = await pages.next(); !page.done && !signal.aborted; page = await pages.next()) {
      if (++count > maxUrls) return;
      const startMs = performance.now();
      const result = isOwn(page.value)
        ? await get(serve, page.value, headers, signal)
            .then(resultOf)
            .catch((): PageResult => "failed")
        : "skipped";
      if (signal.aborted) return;
      onPage(result);
      // Only what reaches the origin is paced, so a pass over a warm pool is short.
      if (result === "hit" || result === "skipped") await nextTurn();
      else {
        dueMs = Math.max(dueMs, startMs) + 1000 / rate;
        await sleep(Math.max(Math.ceil(dueMs - performance.now()), 0), undefined, { signal }).catch(() => {});
      }
    }
  }

  setMaxListeners(2 * concurrency + 1, signal);
  await Promise.all(Array.from({ length: concurrency }, work));
  return count > maxUrls;
}
