import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { QUERY_PROTOCOLS, type ProtocolName } from "../../sidecar/hierarchy/protocols.ts";

export const URL_A = "http://example.test/a";
export const NEVER_DIRECT = [{ action: "Never" }];

/** Another cache, as the test scripts it. It answers with its name, and tunnels to an echo. */
export async function startNeighbour(name: string, protocol: ProtocolName = "Icp") {
  const sockets = new Set();
  const server = createServer(async (request, response) => {
    const { method, url, headers } = request;
    self.requests.push({ method, url, headers, body: String(await buffer(request)) });
    if (self.hangsUp) return void request.socket.destroy();
    const directives = headers["cache-control"] ?? "";
    const isHeld = self.held.has(url) && !directives.includes("no-cache");
    const status = directives.includes("only-if-cached") && !isHeld ? 504 : self.status;
    response.sendDate = false;
    response.writeHead(status, {
      ...(status === 200 && { "cache-control": "max-age=600" }),
      ...(isHeld && { age: 5 }),
    });
    response.end(isHeld ? `${name}'s copy` : name);
  });
  server.on("connection", (socket) => sockets.add(socket.on("error", () => {})));
  server.on("connect", ({ method, url, headers }, socket) => {
    self.requests.push({ method, url, headers });
    if (self.status !== 200) return void socket.end(`HTTP/1.1 ${self.status} No\r\nContent-Length: 2\r\n\r\nno`);
    socket.write(`HTTP/1.1 200 Connection established\r\n\r\n${name}: `);
    socket.pipe(socket);
  });
  const udp = createSocket("udp4", (datagram, { port, address }) => {
    const query = QUERY_PROTOCOLS[protocol].readQuery(datagram);
    self.queries.push(query);
    if (!self.isSilent) udp.send(query.reply(self.claimsAll || self.held.has(query.url)), port, address);
  });
  await Promise.all([once(server.listen(0, "127.0.0.1"), "listening"), once(udp.bind(0, "127.0.0.1"), "listening")]);

  const spec = { name, url: `http://127.0.0.1:${server.address().port}` };
  const self = {
    spec,
    queried: { ...spec, query: { protocol, port: udp.address().port } },
    requests: [],
    queries: [],
    held: new Set<string>(),
    status: 200,
    hangsUp: false,
    isSilent: false,
    claimsAll: false,
    [Symbol.dispose]() {
      server.close();
      udp.close();
      for (const socket of sockets) socket.destroy();
    },
  };
  return self;
}

/** Sends datagrams to `address:port` from one loopback address, and resolves with the first reply. */
export async function exchange(to: string, datagrams: Buffer[], from = "127.0.0.1"): Promise<Buffer> {
  await using socket = createSocket("udp4");
  await once(socket.bind(0, from), "listening");
  for (const datagram of datagrams) socket.send(datagram, Number(to.split(":")[1]), "127.0.0.1");
  return (await once(socket, "message"))[0];
}

export async function holds(site, protocol: ProtocolName, url: string, { headers = undefined, from = undefined } = {}) {
  const to = site.role.status().hierarchy[protocol.toLowerCase()];
  const reply = await exchange(to, [QUERY_PROTOCOLS[protocol].writeQuery(7, { url, headers })], from);
  return QUERY_PROTOCOLS[protocol].readReply(reply).isHit;
}
