import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { buffer } from "node:stream/consumers";
import { parseAddress } from "../../sidecar/http/address.ts";
import { Fields } from "../../sidecar/http/fields.ts";
import { createOrigins } from "../../sidecar/origin/origins.ts";
import { configure } from "../../sidecar/runtime/component.ts";
import { LoopDetection } from "../../sidecar/upstream/loop-detection.ts";
import { bundleOf, type BundleOptions } from "../harness/bundle.ts";
import { testContext } from "../harness/context.ts";

/** What admission would make of a client's request. */
export function requestOf(target: string, options = {}) {
  const { method = "GET", headers = {}, client = "192.0.2.7", server = "198.51.100.1", host = "site.test" } = options;
  return {
    method,
    scheme: "http",
    host,
    authority: host,
    keyBase: `http://${host}`,
    target,
    path: target.split("?")[0],
    port: 8080,
    client: parseAddress(client),
    ends: { clientPort: 50123, server: parseAddress(server), serverPort: 443 },
    headers: headers instanceof Fields ? headers : Fields.of(headers),
  };
}

export async function bytesOf({ body }) {
  return Buffer.isBuffer(body) ? body : await buffer(body);
}

/** A site's origins with no cache or filters before them. */
export async function startUpstream(site: object, options: BundleOptions & { resolver?; poolKey?: string } = {}) {
  const context = testContext();
  const origins = createOrigins(context, { resolver: options.resolver });
  const loops = new LoopDetection();
  const upstream = { ...loops.stage(origins), loop: (request) => loops.check(request) };

  function edit(next: object, changes: BundleOptions = {}) {
    const bundle = bundleOf({ ...options, ...changes, site: next });
    if (options.poolKey) bundle.secrets.poolKey = options.poolKey;
    return configure([origins, loops], bundle);
  }

  /** Resolves at the response's head. */
  function open(target: string, more = {}) {
    const request = requestOf(target, more);
    return upstream.fetch(request, { ...more, method: request.method, target, headers: request.headers });
  }

  async function fetch(target: string, more = {}) {
    const response = await open(target, more);
    return { ...response, text: String(await bytesOf(response)) };
  }

  async function close() {
    await upstream.close();
    await context.host.close();
  }

  await edit(site).catch((error) => close().then(() => Promise.reject(error)));
  return {
    ...context,
    upstream,
    edit,
    open,
    fetch,
    text: async (target: string, more = {}) => (await fetch(target, more)).text,
    /** The Problem with which a request is rejected. */
    problem: (target: string, more = {}) =>
      open(target, more).then(
        ({ status }) => Promise.reject(new Error(`it was answered with ${status}`)),
        (error) => error.problem ?? Promise.reject(error),
      ),
    states: () => upstream.status().map(({ state }) => state),
    [Symbol.asyncDispose]: close,
  };
}

/** A server that answers each request's head with whatever bytes the test likes. `turn` counts within a connection. */
export async function startRawOrigin(answer: string | ((socket: Socket, turn: number) => void)) {
  const sockets: Socket[] = [];
  const heads: string[] = [];
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.push(socket);
    let [text, turn] = ["", 0];
    socket.on("error", () => {});
    socket.on("data", (chunk) => {
      text += chunk.toString("latin1");
      if (!/ HTTP\/1\.1\r\n.*\r\n\r\n/s.test(text)) return;
      heads.push(text);
      text = "";
      if (typeof answer === "string") socket.write(answer, "latin1");
      else answer(socket, turn++);
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    sockets,
    heads,
    async [Symbol.asyncDispose]() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}

export const OK = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok";

/** A loopback URL that refuses connections: its port is the near end of a connection, so nothing else can take it. */
export async function startRefusingOrigin() {
  const holder = await startRawOrigin("");
  const socket = connect({ host: "127.0.0.1", port: Number(new URL(holder.url).port), localAddress: "127.0.0.1" });
  await once(
    socket.on("error", () => {}),
    "connect",
  );
  return { url: `http://127.0.0.1:${socket.localPort}`, [Symbol.asyncDispose]: holder[Symbol.asyncDispose] };
}

/** For `expect.poll`, on a machine that may be very busy. */
export const PATIENTLY = { timeout: 20_000, interval: 10 };
