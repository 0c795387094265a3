import { Agent, type IncomingMessage } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import type { ReadyReplica } from "../../cli/up/pool.ts";
import { open, send } from "../harness/client.ts";
import { ask } from "../redirect/harness.ts";
import type { Dice } from "./dice.ts";
import { type SentRequest, verifyResponse } from "./verify.ts";
import type { Ledger } from "./ledger.ts";
import { etagOf, KINDS, type Page, PAGES } from "./pages.ts";
import type { Report } from "./report.ts";
import { HOST, nameOf, TARGETS, type World } from "./world.ts";

const TIMEOUT_MS = 20_000;
const WEIGHTED_KINDS = Object.entries(KINDS).flatMap(([kind, { weight }]) => Array(weight).fill(kind));

/** Reads a body as a client of that manner would: one that leaves stops early, and one that dawdles starts late. */
async function readBody(response: IncomingMessage, manner: string, signal: AbortSignal) {
  const chunks = [];
  let complete = manner !== "leave";
  try {
    if (manner === "dawdle") await sleep(1500);
    for await (const chunk of response) if (chunks.push(chunk) && manner === "leave") break;
  } catch {
    complete = false;
  }
  // When a request is aborted, Node drops what is unread of a response that has all come, and ends it as if whole.
  return { bytes: Buffer.concat(chunks), complete: complete && !signal.aborted };
}

function reasonIn(cacheStatus: string) {
  return /detail=([\w-]+)/.exec(cacheStatus)?.[1] ?? (/\bhit\b/.test(cacheStatus) ? "hit" : "other");
}

/** The clients and the editor. With `plant`, the editor purges the wrong URL. */
export function createLoad(world: World, ledger: Ledger, report: Report, dice: Dice, plant: boolean) {
  const agent = new Agent({ keepAlive: true, maxFreeSockets: 4 });
  const anyPage = () => dice.favourite(PAGES[dice.pick(WEIGHTED_KINDS)]);
  const anyCache = () => dice.pick(world.replicas("home", "edge"));
  let readers = 0;

  /** Gives the response, once it has been verified, or nothing if no head came. */
  async function read(replica: ReadyReplica, page: Page, { method = "GET", headers: more = {}, manner = "" } = {}) {
    const reader = `reader-${++readers};`;
    const headers = { host: HOST, "x-reader": reader, cookie: `team=${readers % 3}`, ...more };
    if (page.kind === "authorized") headers.authorization = `Bearer ${reader}`;
    const sent: SentRequest = { page, method, headers, sentMs: performance.now() };
    const options = { method, headers, agent: manner !== "once" && agent, signal: AbortSignal.timeout(TIMEOUT_MS) };
    const response = await open(replica.listeners.http, page.path, options).catch(() => undefined);
    if (!response) return void report.count("responses", "none");

    const { statusCode: status } = response;
    const received = { status, headers: response.headers, ...(await readBody(response, manner, options.signal)) };
    const { complete } = received;
    const cacheStatus = response.headers["cache-status"];
    report.count("responses", complete || manner === "leave" ? String(status) : "broken off");
    report.count("cache", reasonIn(cacheStatus));
    const violation = verifyResponse(ledger, sent, received);
    if (violation) {
      const request = `${method} ${page.path} ${JSON.stringify(more)} at ${nameOf(replica)}`;
      report.violate(
        violation.kind,
        `${request} got ${status} ${response.headers.etag} (${cacheStatus}): ${violation.message}`,
      );
    }
    return received;
  }

  function browse() {
    const page = anyPage();
    const headers = {};
    if (dice.below(12) < (page.kind === "sliced" ? 9 : 1)) {
      const first = dice.below(page.bytes);
      headers.range = `bytes=${first}-${first + dice.below(200_000)}`;
    }
    if (dice.oneIn(3)) headers["accept-encoding"] = dice.pick(["gzip", "br", "zstd"]);
    if (dice.oneIn(10)) headers["if-none-match"] = etagOf(ledger.versionOf(page) - dice.below(2), "everybody");
    const manner = ["once", "leave", "dawdle"][dice.below(20)];
    const options = { method: dice.oneIn(25) ? "HEAD" : "GET", headers, manner };
    // A crowd makes requests share a fill, which is where one's response could reach another.
    return Promise.all(Array.from({ length: dice.oneIn(15) ? 4 : 1 }, () => read(anyCache(), page, options)));
  }

  /** Publishes new versions and purges the old. Gives the purge's status. */
  async function publish(replica = anyCache(), page = anyPage()) {
    const by = dice.pick(["url", "url", "url", "soft", "tag", "prefix"]);
    const covers = { tag: ({ tag }) => tag === page.tag, prefix: ({ path }) => path.startsWith(page.path) };
    const pages = by in covers ? PAGES[page.kind].filter(covers[by]) : [page];
    const versions = pages.map((one) => ledger.publish(one));
    const conventions = {
      soft: { "fastly-soft-purge": "1" },
      tag: { "surrogate-key": page.tag },
      prefix: { "x-purge-method": "regex" },
    };
    const target = (plant ? "/elsewhere" : page.path) + (by === "prefix" ? ".*" : "");
    const headers = { host: HOST, ...conventions[by] };
    const options = { method: "PURGE", headers, agent, signal: AbortSignal.timeout(TIMEOUT_MS) };
    const { status } = await send(replica.listeners.http, target, options).catch(() => ({ status: "none" }));
    const outcome = { status, atMs: performance.now(), soft: by === "soft" };
    pages.forEach((one, index) => ledger.purged(one, versions[index], outcome));
    report.count("purges", String(status));
    if (![200, 202, 503, "none"].includes(status))
      report.violate("wrong", `a purge at ${nameOf(replica)} got ${status}`);
    // An old copy is likeliest to show at the very moment when it must be gone.
    await Promise.all([read(anyCache(), page), read(anyCache(), page)]);
    return status;
  }

  /** True if the Redirector answered. */
  async function seek(replica = dice.pick(world.replicas("front"))) {
    const { path } = anyPage();
    const options = { headers: { host: HOST }, agent, signal: AbortSignal.timeout(TIMEOUT_MS) };
    const { status, headers } = await send(replica.listeners.http, path, options).catch(() => ({ status: "none" }));
    report.count("redirects", String(status));
    const redirected = TARGETS.some((target) => headers?.location === target + path);
    if (!redirected && status !== 503 && status !== "none") {
      report.violate("wrong", `${nameOf(replica)} sent ${path} to ${headers.location} with ${status}`);
    }
    // A query has no time limit, so it goes to the replica that is never killed.
    const { rcode, data } = await ask(world.replicas("front")[0].listeners.dns, HOST);
    report.count("DNS answers", rcode);
    if (rcode !== "NOERROR" || data.length === 0 || data.some((address) => address !== "127.0.0.1")) {
      report.violate("wrong", `DNS gave ${rcode} with [${data}]`);
    }
    return redirected;
  }

  /** Starts `rate` acts a second, however slow the answers are, until the signal, and then waits for them. */
  async function run(rate: number, signal: AbortSignal) {
    const going = new Set<Promise<unknown>>();
    while (!signal.aborted) {
      await sleep(1000 / rate);
      if (going.size >= 8 * rate) continue;
      const act = ([publish, seek][dice.below(20)] ?? browse)().finally(() => going.delete(act));
      going.add(act);
    }
    await Promise.all(going);
  }

  return { read, publish, seek, run };
}
