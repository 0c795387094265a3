import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { PassThrough } from "node:stream";
import { buffer } from "node:stream/consumers";
import { onTestFinished, vi } from "vitest";
import type { RawRequest } from "../../sidecar/http/raw-request.ts";
import { createHttpServer } from "../../sidecar/listen/server.ts";
import { Fields } from "../../sidecar/http/fields.ts";
import { problemResponse } from "../../sidecar/http/local-response.ts";
import type { Response } from "../../sidecar/http/response.ts";
import { bundleOf } from "../harness/bundle.ts";
import { testContext } from "../harness/context.ts";
import { until } from "../harness/until.ts";

const realTimeout = setTimeout;
export const breathe = (ms = 2) => new Promise((resolve) => realTimeout(resolve, ms));

/** Waits until a count has stopped growing, and gives it. Stopping early can only make a bound easier to meet. */
export async function settled(read: () => number) {
  for (let before = -1; before !== read(); await breathe(50)) before = read();
  return read();
}

/** Stops the timers that the caps run on. Call it before the server starts; the result moves them on. */
export function stopTime() {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => void vi.useRealTimers());
  return (seconds: number) => void vi.advanceTimersByTime(seconds * 1000);
}

export function reply(body: string | Response["body"], more: Partial<Response> = {}): Response {
  const content = typeof body === "string" ? Buffer.from(body) : body;
  const length = Buffer.isBuffer(content) ? content.length : undefined;
  return { status: 200, headers: Fields.none, body: content, length, ...more };
}

/** Says what it was asked. */
function echo({ head, body }: RawRequest) {
  const line = `${head.method} ${head.target}`;
  return body
    ? buffer(body.stream).then(
        (content) => reply(`${line} ${content}`),
        () => reply("cut short", { status: 400 }),
      )
    : reply(line);
}

export interface ServerOptions {
  listener?: object;
  /** Other fields of a site's spec. */
  site?: object;
  limits?: object;
  secrets?: Record<string, Record<string, string>>;
}

/** A real server on loopback, before a handler that echoes unless the target has a script. */
export async function startServer(options: ServerOptions = {}) {
  const context = testContext();
  const requests: RawRequest[] = [];
  const finished: { target: string; status?: number; bodyBytes: number; whole: boolean }[] = [];
  const scripts = new Map<string, (raw: RawRequest) => Response | Promise<Response>>();
  const server = createHttpServer(context, {
    respond(raw) {
      if (raw.fault) return problemResponse(raw.fault);
      requests.push(raw);
      return (scripts.get(raw.head.target) ?? echo)(raw);
    },
    finished: ({ head: { target } }, response, bodyBytes, whole) =>
      void finished.push({ target, status: response?.status, bodyBytes, whole }),
  });
  async function edit(changes: ServerOptions) {
    const { listener, site, limits, secrets } = { ...options, ...changes };
    const bundle = bundleOf({ site: { listeners: [{ name: "web", port: 0, ...listener }], limits, ...site }, secrets });
    (await server.prepare(bundle.config.site, bundle.secrets)).commit();
  }
  await edit({});
  server.open();
  const address = server.addresses().web;
  const port = Number(address.split(":")[1]);

  return {
    server,
    context,
    address,
    port,
    requests,
    finished,
    edit,
    refused: () => server.status().connections.refused,
    openCount: () => server.status().connections.open,
    script: (target: string, answer: (raw: RawRequest) => Response | Promise<Response>) => scripts.set(target, answer),
    /** Keeps the target's requests waiting for `answer`. */
    hold(target: string) {
      const arrived = Promise.withResolvers<RawRequest>();
      const answered = Promise.withResolvers<Response>();
      scripts.set(target, (raw) => (arrived.resolve(raw), answered.promise));
      return { arrived: arrived.promise, answer: answered.resolve };
    },
    /** Answers the target with a body that the test writes. */
    stream(target: string, more?: Partial<Response>) {
      const body = new PassThrough();
      scripts.set(target, () => reply(body, more));
      return body;
    },
    /** Resolves once the server has the connection too. */
    async dial(first?: string | Buffer) {
      const seen = () => server.status().connections;
      const before = JSON.stringify(seen());
      const client = new RawClient(connect({ port, host: "127.0.0.1", noDelay: true }));
      await once(client.socket, "connect");
      await until(() => JSON.stringify(seen()) !== before || client.isClosed);
      if (first) client.send(first);
      return client;
    },
    async [Symbol.asyncDispose]() {
      vi.useRealTimers();
      await server.close();
      await context.host.close();
    },
  };
}

export const get = (target: string, fields = "") => `GET ${target} HTTP/1.1\r\nHost: a\r\n${fields}\r\n`;
export const post = (target: string, fields: string, body = "") =>
  `POST ${target} HTTP/1.1\r\nHost: a\r\n${fields}\r\n${body}`;

/** Sends exactly the bytes that it is given, which no HTTP client would. */
export class RawClient {
  socket: Socket;
  /** What has come and has not been taken by `response`. */
  text = "";
  error: string | undefined;
  isClosed = false;
  closed: Promise<void>;

  constructor(socket: Socket) {
    this.socket = socket;
    socket.on("data", (bytes) => (this.text += bytes.toString("latin1")));
    socket.on("error", (error) => (this.error = error.code));
    this.closed = new Promise((resolve) => socket.on("close", () => resolve(void (this.isClosed = true))));
  }

  send(bytes: string | Buffer) {
    this.socket.write(bytes, "latin1");
    return this;
  }

  /** The next response, with its body if that has a Content-Length. */
  async response() {
    await until(() => this.text.includes("\r\n\r\n") || this.isClosed);
    const head = this.text.slice(0, this.text.indexOf("\r\n\r\n") + 4);
    if (!head.startsWith("HTTP/1.1 ")) throw new Error(`no response: ${JSON.stringify(this.text)} ${this.error}`);
    const end = head.length + Number(/content-length: (\d+)/i.exec(head)?.[1] ?? 0);
    await until(() => this.text.length >= end || this.isClosed);
    const body = this.text.slice(head.length, end);
    this.text = this.text.slice(end);
    return { status: Number(head.slice(9, 12)), head, body, reason: /detail=([\w-]+)/.exec(head)?.[1] };
  }

  ask(bytes: string | Buffer) {
    return this.send(bytes).response();
  }
}
