// These tests see a build as its users do: through the command, its files and HTTP. They import none of its modules.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { connect, createServer as createTcpServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { send, type SendOptions } from "../harness/client.ts";
import { type Resources, startUp, type UpOptions } from "../harness/up.ts";
import type { Build } from "./builds.ts";

export const HOST = "site.test";
/** Long enough that the entries in a fixture never expire. */
export const FOR_EVER = "max-age=2000000000";
const PATIENCE_MS = 30_000;

/** Tries until the check passes, and fails with its last error. Unlike vitest's `waitFor`, it works in pin.ts too. */
export async function eventually<Value>(check: () => Value | Promise<Value>): Promise<Value> {
  const deadlineMs = performance.now() + PATIENCE_MS;
  for (;;) {
    try {
      return await check();
    } catch (error) {
      if (performance.now() > deadlineMs) throw error;
      await sleep(25);
    }
  }
}

/** Waits until what `read` gives includes `expected`. */
export const reaches = (read: () => unknown, expected: unknown) =>
  eventually(async () => {
    const actual = await read();
    assert.partialDeepStrictEqual(actual, expected, `no ${JSON.stringify(expected)} in ${JSON.stringify(actual)}`);
  });

/** A loopback port that refuses connections. It is the local end of a connection, so no other program is given it. */
export async function refusingPort() {
  const server = createTcpServer((socket) => socket.on("error", () => {})).listen(0, "127.0.0.1");
  await once(server, "listening");
  const socket = connect({ host: "127.0.0.1", port: server.address().port, localAddress: "127.0.0.1" });
  await once(socket, "connect");
  return {
    address: `127.0.0.1:${socket.localPort}`,
    [Symbol.dispose]() {
      socket.destroy();
      server.close();
    },
  };
}

/** Gives the headers that differ from the usual ones, or answers by itself and gives nothing. */
export type Page = (request: IncomingMessage, response: ServerResponse) => object | void;

/** An origin with a page at every path. Its body is the path and a version, and it has an ETag and never expires. */
export async function startPages(special: Record<string, Page> = {}) {
  const versions = new Map<string, number>();
  const requests: { path: string; headers: IncomingMessage["headers"] }[] = [];
  const server = createServer({ keepAliveTimeout: 0 }, (request, response) => {
    const { pathname: path } = new URL(request.url, "http://origin.test");
    requests.push({ path, headers: request.headers });
    const own = path in special ? special[path](request, response) : {};
    if (!own) return;
    const version = versions.get(path) ?? 1;
    const headers = { "Content-Type": "text/plain", "Cache-Control": FOR_EVER, ETag: `"v${version}"`, ...own };
    for (const [name, value] of Object.entries(headers)) response.setHeader(name, value);
    if (request.headers["if-none-match"] === headers.ETag) response.statusCode = 304;
    response.end(`${path} v${version}`);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const close = () => server.close().closeAllConnections();
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    change: (path: string) => void versions.set(path, (versions.get(path) ?? 1) + 1),
    requestsFor: (path: string) => requests.filter((request) => request.path === path),
    close,
    [Symbol.dispose]: close,
  };
}

/** A client of one replica. `locate` is asked at each call, since a restart may move the replica. */
function clientOf(locate: () => { listeners: Record<string, string>; admin: string }) {
  const admin = (path: string, options?: SendOptions) => send(locate().admin, path, options);
  const json = async (path: string) => JSON.parse((await admin(path)).body);
  const get = (path: string, headers = {}, options: SendOptions = {}) =>
    send(locate().listeners.http, path, {
      signal: AbortSignal.timeout(PATIENCE_MS),
      ...options,
      headers: { host: HOST, ...headers },
    });
  const status = () => json("/status");
  return {
    locate,
    admin,
    json,
    get,
    status,
    explain: (path: string) => json(`/explain?${new URLSearchParams({ url: `http://${HOST}${path}` })}`),

    /** Purges as `spindrift purge` does, until every replica confirms. One that is starved of CPU may need a retry. */
    purge: (order: object) =>
      eventually(async () => {
        const headers = { "content-type": "application/json" };
        const { status, body } = await admin("/purge", { method: "POST", headers, body: JSON.stringify(order) });
        assert.equal(status, 200, body);
      }),

    /** The value of one series, written as in `/metrics`. */
    async metric(series: string) {
      const lines = (await admin("/metrics")).body.split("\n");
      return Number(lines.find((line) => line.startsWith(`${series} `))?.slice(series.length) ?? 0);
    },

    /** Waits until it sees a pool of this size, is linked to its home if it has one, and trusts its copies. */
    settled: (replicas = 1) =>
      eventually(async () => {
        const { pool, replicaOf } = await status();
        const ready = pool.members.filter(({ state, answering }) => state === "ready" && answering);
        const isSettled = ready.length === replicas && pool.purges.upToDate && (replicaOf?.state ?? "Up") === "Up";
        assert(isSettled, `a replica has not settled: ${JSON.stringify({ pool, replicaOf })}`);
      }),
  };
}
export type Client = ReturnType<typeof clientOf>;

/** Runs a build's `spindrift up`, with its data in the folder `data`. */
export async function runSites(build: Build, resources: Resources, options: UpOptions = {}) {
  const up = await startUp(resources, { ...options, command: build.command, args: ["--data-dir", "data"] });
  return Object.assign(up, {
    client: (name: string, index = 0) => clientOf(() => up.replica(index, name)),
    /** The access records and the replicas' own messages so far. */
    records: () =>
      up
        .log()
        .split("\n")
        .slice(0, -1)
        .flatMap((line) => (line.startsWith("{") ? [JSON.parse(line)] : [])),
  });
}

/** Asks for a page under Adaptive often enough that it gets a strategy of its own, and gives the explanation. */
export function provokeAdaptation(client: Client, path: string) {
  let askedAtMs = -Infinity;
  return eventually(async () => {
    // With many more requests, the page's rule would get the strategy first.
    if (performance.now() - askedAtMs > 4000) {
      askedAtMs = performance.now();
      for (let count = 0; count < 30; count++) await client.get(path);
    }
    const { adaptation } = await client.explain(path);
    assert(adaptation?.evidence === "document" && adaptation.costs.Invalidate?.bytes > 0, JSON.stringify(adaptation));
    return adaptation;
  });
}
