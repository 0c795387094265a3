// Runs in a pod: an origin on port 8080, and on port 8081 a client that the tests steer. From there it reaches Services
// as any app does, also where the tests themselves cannot, as with kind.
import { Resolver } from "node:dns/promises";
import { Agent, createServer, request } from "node:http";
import { json, text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";

const fills = new Map();
const versions = new Map();
let load;

createServer({ keepAliveTimeout: 0 }, ({ url }, response) => {
  fills.set(url, (fills.get(url) ?? 0) + 1);
  if (!url.endsWith(".plain")) response.setHeader("Cache-Control", "max-age=3600");
  response.end(`${url} v${versions.get(url) ?? 1}`);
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

const calls = {
  send,
  /** How many requests the origin has had for targets that start so. */
  fills: (prefix) => [...fills].reduce((sum, [url, count]) => sum + (url.startsWith(prefix) ? count : 0), 0),
  change: (url) => void versions.set(url, (versions.get(url) ?? 1) + 1),

  async warm(urls) {
    for (const url of urls) await send(url);
  },

  /** Asks for the URLs over and over, on kept connections and on new ones, for five minutes at most. */
  startLoad(urls) {
    const current = { sent: 0, failures: [], endsAtMs: Date.now() + 300_000, workers: [] };
    current.workers = [new Agent({ keepAlive: true }), new Agent({ keepAlive: true }), false].map(async (agent) => {
      while (Date.now() < current.endsAtMs) {
        const url = urls[current.sent++ % urls.length];
        const { status, body } = await send(url, { agent }).catch((error) => ({ body: String(error) }));
        if (status !== 200 || !body.startsWith(`${new URL(url).pathname} `)) {
          current.failures.push(`${new Date().toISOString()} ${url}: ${status} ${body}`);
        }
        await sleep(40);
      }
    });
    load = current;
  },

  async stopLoad() {
    load.endsAtMs = 0;
    await Promise.all(load.workers);
    return { sent: load.sent, failures: load.failures.slice(0, 10) };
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
