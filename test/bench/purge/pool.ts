import { once } from "node:events";
import { createServer } from "node:http";
import { Pool } from "undici";
import { cacheSite, COMMAND, startUp } from "../../harness/up.ts";
import { SERVER_CORE } from "../peers/servers.ts";

const HOST = "www.example.org";
const BODY = Buffer.alloc(1024, "x");

export type Scope = "URL" | "prefix" | "tag";

/** Three real replicas on one core, before an origin that answers at once and tags each page with its own path. */
export async function startBenchPool() {
  let asked = 0;
  const origin = createServer({ keepAliveTimeout: 0 }, ({ url }, response) => {
    asked++;
    const headers = { "Cache-Control": "max-age=86400", "Content-Type": "image/webp", xkey: `${url} pages` };
    response.writeHead(200, { ...headers, "Content-Length": BODY.length }).end(BODY);
  });
  await once(origin.listen(0, "127.0.0.1"), "listening");
  const site = cacheSite("bench", {
    origins: [{ url: `http://127.0.0.1:${origin.address().port}` }],
    replicas: 3,
    purge: { from: ["127.0.0.0/8"] },
    accessLog: { format: "None" },
  });
  const up = await startUp([site], { command: ["taskset", "-c", SERVER_CORE, process.execPath, COMMAND] });
  const addresses = up.replicas.map(({ listeners }) => listeners.http);
  const clients = addresses.map((address) => new Pool(`http://${address}`, { connections: 64 }));

  async function ask(turn: number, method: string, path: string, headers = {}) {
    const client = clients[turn % clients.length];
    const { statusCode, body } = await client.request({ method, path, headers: { host: HOST, ...headers } });
    const text = await body.text();
    if (statusCode !== 200) throw new Error(`${method} ${path} got ${statusCode}: ${text}`);
  }

  return {
    addresses,
    pids: up.replicas.map(({ pid }) => pid),
    originRequests: () => asked,
    /** `turn` picks the replica. */
    get: (turn: number, path: string) => ask(turn, "GET", path),
    purge(turn: number, scope: Scope, path: string) {
      if (scope === "tag") return ask(turn, "PURGE", "/", { "xkey-purge": path });
      return scope === "URL"
        ? ask(turn, "PURGE", path)
        : ask(turn, "PURGE", `${path}.*`, { "X-Purge-Method": "regex" });
    },
    async [Symbol.asyncDispose]() {
      await Promise.all(clients.map((client) => client.destroy()));
      await up[Symbol.asyncDispose]();
      origin.close().closeAllConnections();
    },
  };
}
