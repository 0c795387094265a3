import { createHash } from "node:crypto";
import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { startSite, type SiteOptions } from "../harness/site.ts";

/** Documentation addresses, which count as public. The rig's dialler never connects to them. */
export const PUBLIC = "203.0.113.10";
export const ALLOW = { action: "Allow" };
export const ALLOW_LOOPBACK = { action: "Allow", match: { to: ["127.0.0.0/8"] } };

const line = (user: string) => `${user}:{SHA}${createHash("sha1").update(`${user}-pw`).digest("base64")}`;
/** Each user's password is the name and `-pw`. */
export const USERS = { users: { htpasswd: ["ada", "bob", "eve"].map(line).join("\n") } };
export const basicAuth = { secretRef: { name: "users", key: "htpasswd" }, realm: "Egress" };
export const basic = (user: string, password = `${user}-pw`) => `Basic ${btoa(`${user}:${password}`)}`;
export const as = (user: string, password?: string) => ({ "proxy-authorization": basic(user, password) });

/**
 * A proxy on a network of the test's own. Names resolve by `hosts`, and every connection, whatever address it is meant
 * for, is recorded in `dials` and made to a loopback server: the scripted origin, or the one that `ports` gives.
 */
export async function startProxy({ site, ...options }: SiteOptions = {}) {
  const hosts = new Map<string, string[] | Promise<string[]>>([["example.test", [PUBLIC]]]);
  const ports = new Map<number, number>();
  const lookUps: string[] = [];
  const dials: string[] = [];
  const network = {
    async resolver(host: string) {
      lookUps.push(host);
      return hosts.get(host) ?? Promise.reject(Object.assign(new Error("no such host"), { code: "ENOTFOUND" }));
    },
    dialler({ addresses, port }) {
      dials.push(`${addresses.join()} ${port}`);
      return connect(ports.get(port) ?? proxy.origin.server.address().port, "127.0.0.1");
    },
  };
  const specOf = (spec) => ({ mode: "Forward", access: [ALLOW], ...spec });
  const proxy = await startSite({ secrets: USERS, ...options, site: specOf(site), network });
  return Object.assign(proxy, { hosts, ports, lookUps, dials, respec: (spec) => proxy.edit({ site: specOf(spec) }) });
}

/** The status, and the reason in Cache-Status or else `hit`. */
export function outcomeOf({ status, cacheStatus = "" }) {
  const own = cacheStatus.split(", ").at(-1);
  return `${status} ${/detail=([\w-]+)/.exec(own)?.[1] ?? "hit"}`;
}

/** Asks for a tunnel, and resolves at the response's head. `early` goes in the same write as the request. */
export async function tunnelThrough(proxy: string, to: string, { headers = {}, early = "" } = {}) {
  const socket = connect({ host: "127.0.0.1", port: Number(proxy.split(":")[1]), allowHalfOpen: true });
  let text = "";
  socket.on("data", (piece) => (text += piece.toString("latin1"))).on("error", () => {});
  const ended = new Promise((resolve) => socket.on("end", resolve).on("close", resolve));
  const fields = Object.entries({ host: to, ...headers }).map(([name, value]) => `${name}: ${value}\r\n`);
  socket.write(`CONNECT ${to} HTTP/1.1\r\n${fields.join("")}\r\n${early}`);
  while (!text.includes("\r\n\r\n")) await once(socket, "data");
  const head = text.slice(0, text.indexOf("\r\n\r\n") + 4);
  const status = Number(head.slice(9, 12));
  return {
    socket,
    head,
    outcome: outcomeOf({ status, cacheStatus: /^cache-status: (.*)$/im.exec(head)?.[1] }),
    /** All that follows the head, once the other side has finished. */
    rest: () => ended.then(() => text.slice(head.length)).finally(() => socket.destroy()),
    [Symbol.dispose]: () => socket.destroy(),
  };
}

/** By default it sends back what it gets, and finishes when its client has. */
export async function startTcpServer(serve: (socket: Socket) => unknown = (socket) => socket.pipe(socket)) {
  const sockets: Socket[] = [];
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    sockets.push(socket.on("error", () => {}));
    serve(socket);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    port: server.address().port,
    sockets,
    [Symbol.dispose]() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}

export async function metricOf({ metrics }, name: string, labels: Record<string, string> = {}) {
  const { values } = await metrics.getSingleMetric(name).get();
  const wanted = values.filter((one) => Object.entries(labels).every(([key, value]) => one.labels[key] === value));
  return wanted.reduce((sum, { value }) => sum + value, 0);
}
