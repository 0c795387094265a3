import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { buffer } from "node:stream/consumers";

export interface Answer {
  status?: number;
  /** Short for `Cache-Control: max-age=…`. */
  maxAge?: number;
  headers?: Record<string, string | number | string[]>;
}

/**
 * A real web server that a test scripts, by target or else by path. What has no script gets a plain 404.
 * Its Date comes from `clock`.
 */
export async function startOrigin({ clock = { nowMs: Date.now } } = {}) {
  const scripts = new Map();
  const holds = new Map();
  const requests = [];

  function writeHead(response: ServerResponse, { status = 200, maxAge, headers }: Answer = {}) {
    response.statusCode = status;
    if (maxAge !== undefined) response.setHeader("Cache-Control", `max-age=${maxAge}`);
    for (const [name, value] of Object.entries(headers ?? {})) response.setHeader(name, value);
  }

  function respond(response: ServerResponse, body: string | Buffer, answer?: Answer) {
    writeHead(response, answer);
    response.end(body);
  }

  const server = createServer({ maxHeaderSize: 256 * 1024, keepAliveTimeout: 0 }, async (request, response) => {
    const { method, url: target, headers, rawHeaders } = request;
    const seen = { method, target, headers, rawHeaders, body: "" };
    requests.push(seen);
    response.setHeader("Date", new Date(clock.nowMs()).toUTCString());
    const path = target.split("?")[0];
    const script = holds.get(target)?.shift() ?? holds.get(path)?.shift() ?? scripts.get(target) ?? scripts.get(path);
    if (!script?.streams) seen.body = String(await buffer(request).catch(() => ""));
    if (script) script.run(request, response);
    else respond(response, "not scripted", { status: 404 });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const address = `127.0.0.1:${server.address().port}`;

  async function close() {
    server.close();
    server.closeAllConnections();
  }

  return {
    server,
    address,
    url: `http://${address}`,
    requests,
    respond,
    count: (target: string) => requests.filter((request) => request.target === target).length,

    /** Gives this answer from now on. */
    answer(target: string, body: string | Buffer, answer?: Answer) {
      scripts.set(target, { run: (_request, response) => respond(response, body, answer) });
    },

    /** Runs this from now on, with the request's body unread. */
    handle(target: string, run: (request: IncomingMessage, response: ServerResponse) => void) {
      scripts.set(target, { run, streams: true });
    },

    /** Keeps the next request waiting until the test answers it, whole or piece by piece. */
    hold(target: string) {
      const { promise: arrived, resolve } = Promise.withResolvers<IncomingMessage>();
      let held: ServerResponse;
      const run = (request, response) => {
        held = response;
        resolve(request);
      };
      holds.set(target, [...(holds.get(target) ?? []), { run }]);
      return {
        arrived,
        answer: (body: string | Buffer, answer?: Answer) => respond(held, body, answer),
        begin(answer?: Answer) {
          writeHead(held, answer);
          held.flushHeaders();
        },
        write: (chunk: string | Buffer) => held.write(chunk),
        end: (chunk?: string | Buffer) => held.end(chunk),
        hangUp: () => held.socket.destroy(),
      };
    },

    close,
    [Symbol.asyncDispose]: close,
  };
}
