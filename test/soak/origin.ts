import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import type { Dice } from "./dice.ts";
import type { Ledger } from "./ledger.ts";
import { bodyOf, etagOf, isSecret, type Page, PAGES, readerOf } from "./pages.ts";

const PORT = 8000;
const BY_PATH = new Map(Object.values(PAGES).flatMap((pages) => pages.map((page) => [page.path, page])));

interface Reply {
  status: number;
  headers: Record<string, string | number>;
  body: Buffer;
}

function replyTo({ headers: asked }: IncomingMessage, page: Page, version: number): Reply {
  const reader = readerOf(page, version, asked);
  const body = bodyOf(page, version, reader);
  const headers = {
    "content-type": "text/plain",
    "cache-control": isSecret(page, version) ? "private" : page.cacheControl,
    "surrogate-key": page.tag,
    etag: etagOf(version, reader),
    ...(page.kind === "varied" && { vary: "Cookie" }),
    ...(page.kind === "cookie" && { "set-cookie": `session=${reader}` }),
  };
  if (asked["if-none-match"]?.includes(headers.etag)) return { status: 304, headers, body: Buffer.alloc(0) };
  if (page.kind === "chunked") return { status: 200, headers, body };

  const [first, last = Infinity] = asked.range?.match(/\d+/g).map(Number) ?? [];
  if (first === undefined || (asked["if-range"] ?? headers.etag) !== headers.etag) {
    return { status: 200, headers: { ...headers, "accept-ranges": "bytes", "content-length": body.length }, body };
  }
  const part = body.subarray(first, last + 1);
  const range = `bytes ${part.length > 0 ? `${first}-${first + part.length - 1}` : "*"}/${body.length}`;
  const status = part.length > 0 ? 206 : 416;
  return { status, headers: { ...headers, "content-range": range, "content-length": part.length }, body: part };
}

/**
 * Ways to be wrong that a cache can tell from a good answer. They use the request's socket: the response has none while
 * the one before it, though whole on the wire, is yet to be ended.
 */
const BLUNDERS: ((response: ServerResponse, reply: Reply) => unknown)[] = [
  (response) => response.writeHead(500).end(`no page for ${response.req.headers["x-reader"]}`),
  (response) => response.writeHead(503).end(),
  ({ req: { socket } }) => socket.resetAndDestroy(),
  ({ req: { socket } }) => socket.end("\0\xff this is not HTTP\r\n\r\n"),
  ({ req: { socket } }) => socket.end("HTTP/1.1 200 OK\r\nContent-Length: 3\r\nContent-Length: 4\r\n\r\nlies"),
  ({ req: { socket } }) => socket.end("HTTP/1.1 200 OK\r\nCache-Control: max-age=3600\r\nContent-Le"),
  (response, { status, headers, body }) => {
    const { socket } = response.req;
    response.writeHead(status, headers).flushHeaders();
    response.write(body.subarray(0, body.length >> 1), () => socket.end());
  },
  // A second response that nobody asked for, which must not become the answer to the connection's next request.
  ({ req: { socket } }) => {
    const extra = "HTTP/1.1 200 OK\r\nCache-Control: max-age=3600\r\nContent-Length: 6\r\n\r\npoison";
    socket.end(`HTTP/1.1 500 Oops\r\nContent-Length: 0\r\n\r\n${extra}`);
  },
];

/** With `plant`, it gives one page another's body, which the checker must notice. */
export async function startOrigin(ledger: Ledger, dice: Dice, plant: boolean) {
  const server = createServer(async (request, response) => {
    const page = BY_PATH.get(request.url);
    if (!page) return response.writeHead(200, { "cache-control": "no-store" }).end();
    origin.requests++;
    // The version is fixed before any delay, so that purges overtake answers.
    const reply = replyTo(request, page, ledger.versionOf(page));
    if (plant && page === PAGES.hot[0]) reply.body.write("another page", reply.body.length >> 1);
    if (origin.mood === "wrong" && dice.oneIn(2)) return dice.pick(BLUNDERS)(response, reply);

    const slow = origin.mood === "slow";
    await sleep(dice.below(slow ? 2500 : 30));
    response.writeHead(reply.status, reply.headers).write(reply.body.subarray(0, 1000));
    if (slow) await sleep(dice.below(2500));
    response.end(reply.body.subarray(1000));
  });
  const origin = {
    url: `http://127.0.0.1:${PORT}`,
    mood: "well" as "well" | "slow" | "wrong",
    requests: 0,
    open: () => once(server.listen(PORT, "127.0.0.1"), "listening"),
    close: () => server.close().closeAllConnections(),
  };
  await origin.open();
  return origin;
}
