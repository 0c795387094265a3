// Runs in a pod: an origin on port 8080, and on port 8081 a client that the tests steer. From there it reaches Services
// as any app does, also where the tests themselves cannot, as with kind.
import { Resolver } from "node:dns/promises";
import { Agent, createServer, request } from "node:http";
import { json, text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";

const fills = new Map();
const versions = new Map();
const pageAt = (url) => `${url} v${versions.get(url) ?? 1}`;
let load;

createServer({ keepAliveTimeout: 0 }, ({ url }, response) => {
  fills.set(url, (fills.get(url) ?? 0) + 1);
  if (!url.endsWith(".plain")) response.setHeader("Cache-Control", "max-age=3600");
  response.end(pageAt(url));
}).listen(8080);

function send(url, options = {}) {
  return new Promise((resolve, reject) => {
    const answered = (response) => {
      const { statusCode: status, headers } = response;
      text(response).then((body) => resolve({ status, headers, body, cacheStatus: headers["cache-status"] }), reject);
    };
    request(url, { agent: false, signal: AbortSignal.timeout(30_000), ...options }, answered)
      .on("error", reject)
      .end();
  });
}

async function expectPage(url, options) {
  const { pathname } = new URL(url);
  const { status, body } = await send(url, options);
  if (status !== 200 || body !== pageAt(pathname)) throw new Error(`${url}: ${status} ${body}`);
}

async function changeAndPurge(url, counts) {
  calls.change(new URL(url).pathname);
  const { status, body } = await send(url, { method: "PURGE" });
  // A starved machine can keep a replica from confirming in time. The old page is then allowed for a while.
  if (status === 202) return void counts.pendingPurges++;
  if (status !== 200) throw new Error(`PURGE ${url}: ${status} ${body}`);
  counts.purges++;
  for (let round = 0; round < 4; round++) await expectPage(url);
}

const calls = {
  send,
  /** How many requests the origin has had for targets that start so. */
  fills: (prefix) => [...fills].reduce((sum, [url, count]) => sum + (url.startsWith(prefix) ? count : 0), 0),
  change: (url) => void versions.set(url, (versions.get(url) ?? 1) + 1),

  async warm(urls) {
    for (const url of urls) await send(url);
  },

  /**
   * Asks for the URLs over and over, on kept connections and on new ones, for ten minutes at most. The page at `purged`
   * is changed and purged over and over too.
   */
  startLoad(urls, purged) {
    if (load) load.endsAtMs = 0;
    const current = { sent: 0, purges: 0, pendingPurges: 0, failures: [], endsAtMs: Date.now() + 600_000 };
    async function repeat(pauseMs, step) {
      while (Date.now() < current.endsAtMs) {
        await step().catch((error) => current.failures.push(`${new Date().toISOString()} ${error.message}`));
        await sleep(pauseMs);
      }
    }
    current.workers = [new Agent({ keepAlive: true }), new Agent({ keepAlive: true }), false].map((agent) =>
      repeat(40, () => expectPage(urls[current.sent++ % urls.length], { agent })),
    );
    if (purged) current.workers.push(repeat(200, () => changeAndPurge(purged, current)));
    load = current;
  },

  loadSoFar() {
    const { sent, purges, pendingPurges, failures } = load;
    return { sent, purges, pendingPurges, failures: failures.slice(0, 10) };
  },

  async stopLoad() {
    load.endsAtMs = 0;
    await Promise.all(load.workers);
    return calls.loadSoFar();
  },

  resolve(server, name) {
    const resolver = new Resolver();
    resolver.setServers([server]);
    return resolver.resolve4(name);
  },
};

createServer({ keepAliveTimeout: 0 }, async (incoming, response) => {
  try {
    response.end(JSON.stringify({ result: await calls[incoming.url.slice(1)](...(await json(incoming))) }));
  } catch (error) {
    response.end(JSON.stringify({ error: String(error) }));
  }
}).listen(8081);

process.on("SIGTERM", () => process.exit());
