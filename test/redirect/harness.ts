import { createSocket } from "node:dgram";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { connect } from "node:net";
import { join } from "node:path";
import { decode, encode } from "dns-packet";
import fastify from "fastify";
import { redirectorSpec } from "../../crds/redirector.ts";
import { resolveRedirector } from "../../crds/redirector/resolve.ts";
import { createRedirector } from "../../sidecar/redirect/redirector.ts";
import { bundleOf } from "../harness/bundle.ts";
import { send } from "../harness/client.ts";
import { testContext } from "../harness/context.ts";

export const HOST = "www.example.org";

/** A web server that stands for a target. Set `status` to a number, "hang" or "hang-up". */
export async function startTarget(address = "127.0.0.1", { port = 0, create = createServer } = {}) {
  const server = create((request, response) => {
    target.requests.push({ host: request.headers.host, url: request.url, method: request.method });
    if (target.status === "hang-up") request.socket.destroy();
    else if (target.status !== "hang") response.writeHead(target.status).end("hello");
  });
  await once(server.listen(port, address), "listening");
  const target = {
    server,
    port: server.address().port,
    url: `http://${address}:${server.address().port}`,
    status: 200 as number | string,
    requests: [],
    async [Symbol.asyncDispose]() {
      server.close().closeAllConnections();
    },
  };
  return target;
}

/**
 * Targets named a, b, c... Each is probed at its own loopback URL and gives out 192.0.2.1, 192.0.2.2... unless
 * `overrides` say otherwise; nothing is ever sent to those.
 */
export async function startTargets(...overrides: object[]) {
  const servers = await Promise.all(overrides.map(() => startTarget()));
  const specs = servers.map(({ url }, i) => ({
    name: String.fromCharCode(97 + i),
    url,
    addresses: [`192.0.2.${i + 1}`],
    ...overrides[i],
  }));
  const dispose = async () => void (await Promise.all(servers.map((server) => server[Symbol.asyncDispose]())));
  return { servers, specs, [Symbol.asyncDispose]: dispose };
}

export function queryPacket(name: string, type = "A", { subnet = undefined, edns = undefined, ...rest } = {}) {
  const [ip, bits] = subnet?.split("/") ?? [];
  const options = subnet ? [{ code: 8, ip, sourcePrefixLength: Number(bits), scopePrefixLength: 0 }] : [];
  const additionals = subnet || edns ? [{ type: "OPT", name: ".", udpPayloadSize: 1232, options, ...edns }] : [];
  return encode({ type: "query", id: 4711, questions: [{ name, type }], additionals, ...rest });
}

export function readReply(bytes: Buffer) {
  const reply = decode(bytes);
  const opt = reply.additionals.find(({ type }) => type === "OPT");
  const subnet = opt?.options.find(({ code }) => code === 8);
  const data = reply.answers.map((answer) => answer.data);
  return { ...reply, bytes, opt, subnet, scope: subnet?.scopePrefixLength, data };
}

/** Sends the packets in order from one socket, and gives the replies up to the one that has the last packet's ID. */
export async function exchange(endpoint: string, packets: Buffer[], from?: string) {
  const { hostname, port } = new URL(`dns://${endpoint}`);
  await using socket = createSocket(hostname.startsWith("[") ? "udp6" : "udp4");
  const address = hostname.replace(/[[\]]/g, "");
  await once(socket.bind(0, from ?? address), "listening");
  const replies: Buffer[] = [];
  const done = Promise.withResolvers<void>();
  socket.on("message", (reply) => {
    replies.push(reply);
    if (reply.readUInt16BE(0) === packets.at(-1).readUInt16BE(0)) done.resolve();
  });
  for (const packet of packets) socket.send(packet, Number(port), address);
  await done.promise;
  return replies;
}

export async function ask(endpoint: string, name = HOST, type = "A", { from = undefined, ...options } = {}) {
  return readReply((await exchange(endpoint, [queryPacket(name, type, options)], from))[0]);
}

export function framed(packet: Buffer) {
  return Buffer.concat([Uint8Array.of(packet.length >> 8, packet.length), packet]);
}

export function connectTo(endpoint: string) {
  const [host, port] = endpoint.split(":");
  return connect({ host, port: Number(port), noDelay: true });
}

/** Writes the pieces on one connection, closes its own half, and gives every reply. */
export async function askByTcp(endpoint: string, pieces: Buffer[]) {
  const socket = connectTo(endpoint);
  const received = socket.toArray();
  for (const piece of pieces) await new Promise((written) => socket.write(piece, () => setImmediate(written)));
  socket.end();
  const replies = [];
  for (let rest = Buffer.concat(await received); rest.length > 0; rest = rest.subarray(2 + rest.readUInt16BE(0))) {
    replies.push(readReply(rest.subarray(2, 2 + rest.readUInt16BE(0))));
  }
  return replies;
}

/** The results of that many calls, made one after the other. */
export async function repeat<Result>(times: number, call: (i: number) => Promise<Result>) {
  const results: Result[] = [];
  for (let i = 0; i < times; i++) results.push(await call(i));
  return results;
}

export const DNS = { zone: "example.org", nameservers: ["ns.example.net"] };

/** An in-process replica. Its heartbeats come only from `sendHeartbeats()`, unless the spec sets an interval. */
export async function startRedirector(
  spec: object,
  { files = {}, secrets = {}, location = undefined, host = {} } = {},
) {
  const context = testContext();
  Object.assign(context.host, host);
  const role = createRedirector(context);
  const admin = fastify();
  role.routes(admin);
  const write = (name: string, content: string | Buffer) => writeFileSync(join(context.host.dataDir, name), content);
  for (const [name, content] of Object.entries(files)) write(name, content);

  async function edit(changes: object = {}, where = location) {
    const given = { hosts: [HOST], dns: DNS, ...spec, ...changes };
    given.heartbeat = { interval: "1h", ...given.heartbeat };
    const redirector = resolveRedirector(redirectorSpec.parse(given), where);
    for (const source of redirector.routing?.sources ?? []) source.path &&= join(context.host.dataDir, source.path);
    const bundle = bundleOf({ secrets });
    const { site: _site, policy: _policy, ...common } = bundle.config;
    await role.configure({ ...bundle, config: { ...common, kind: "Redirector", redirector } });
  }
  await edit();
  await role.start();

  const listeners = () => role.addresses().listeners;
  return {
    ...context,
    role,
    admin,
    edit,
    write,
    listeners,
    status: () => role.status(),
    health: () => role.status().targets.map(({ health }) => health),
    ask: (name?: string, type?: string, options?: object) => ask(listeners().dns, name, type, options),
    /** The addresses for a client in that network. */
    addressesFor: async (subnet?: string, type = "A") => (await ask(listeners().dns, HOST, type, { subnet })).data,
    get: (target = "/", { headers = {}, ...options } = {}) =>
      send(listeners().http, target, { headers: { Host: HOST, ...headers }, ...options }),
    explain: async (address: string) => (await admin.inject({ url: "/explain", query: { address } })).json(),
    async sendHeartbeats(times = 1) {
      for (let i = 0; i < times; i++) await role.sendHeartbeats();
    },
    async [Symbol.asyncDispose]() {
      await role.drain(0);
      await context[Symbol.asyncDispose]();
    },
  };
}
