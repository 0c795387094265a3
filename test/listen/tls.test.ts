import { once } from "node:events";
import { Duplex } from "node:stream";
import { connect } from "node:tls";
import { expect, test } from "vitest";
import { issueCertificates } from "../origin/authority.ts";
import { endsText, version2 } from "./proxy-headers.ts";
import { get, post, RawClient, reply, startServer, stopTime } from "./rig.ts";
import { until } from "../harness/until.ts";

const { ca, leaves } = issueCertificates("DNS:main.test", "DNS:*.shop.test", "DNS:www.shop.test", "DNS:main.test");
const [main, wild, exact, renewed] = leaves.map(({ cert, key }) => ({ "tls.crt": cert, "tls.key": key }));
const secrets = { main, wild, exact };
const listener = { tls: { secretName: "main", extraSecretNames: ["wild", "exact"] } };

async function shakeHands({ port }, options = {}) {
  const socket = connect({ port, host: "127.0.0.1", servername: "main.test", ca, ...options });
  await once(socket, "secureConnect");
  return Object.assign(new RawClient(socket), {
    leaf: socket.getPeerCertificate().subject.CN,
    protocol: socket.alpnProtocol,
  });
}

test.each([
  ["main.test", "leaf-0"],
  ["a.shop.test", "leaf-1"],
  ["WWW.shop.test", "leaf-2"],
  ["a.b.shop.test", "leaf-0"],
  [".shop.test", "leaf-0"],
  ["", "leaf-0"],
])("SNI %j gets %s", async (servername, leaf) => {
  await using rig = await startServer({ listener, secrets });
  const client = await shakeHands(rig, { servername, checkServerIdentity: () => undefined });
  expect([client.leaf, (await client.ask(get("/"))).body]).toEqual([leaf, "GET /"]);
  expect(rig.requests[0]).toMatchObject({ head: { lane: "fast" }, connection: { secure: true } });
});

test("a renewed Secret serves new clients while old ones stay, and a broken one changes nothing", async () => {
  await using rig = await startServer({ listener, secrets });
  const old = await shakeHands(rig);
  await rig.edit({ secrets: { ...secrets, main: renewed } });
  await expect(rig.edit({ secrets: { ...secrets, main: { ...main, "tls.key": wild["tls.key"] } } })).rejects.toThrow(
    "spec.listeners[0].tls: Secret main is not usable",
  );
  expect([old.leaf, (await shakeHands(rig)).leaf]).toEqual(["leaf-0", "leaf-3"]);
  expect((await old.ask(post("/", "Content-Length: 2\r\n", "hi"))).body).toBe("POST / hi");
  const expiry = /expiry_timestamp_seconds\{listener="web",secret="main"\} (\d+)/.exec(
    await rig.context.metrics.metrics(),
  );
  expect(Math.round((Number(expiry[1]) - Date.now() / 1000) / 3600)).toBe(48);
});

test("a session can be resumed after an edit", async () => {
  await using rig = await startServer({ listener, secrets });
  const first = connect({ port: rig.port, host: "127.0.0.1", servername: "main.test", ca }).on("error", () => {});
  const [session] = await once(first.resume(), "session");
  await rig.edit({ limits: { connections: 50 } });
  const second = connect({ port: rig.port, host: "127.0.0.1", servername: "main.test", ca, session }).on(
    "error",
    () => {},
  );
  await once(second, "secureConnect");
  expect(second.isSessionReused()).toBe(true);
});

test.each([
  [undefined, "h2"],
  [false, "http/1.1"],
])("with http2: %s, ALPN picks %s for any certificate", async (http2, protocol) => {
  await using rig = await startServer({ listener: { ...listener, http2 }, secrets });
  const client = await shakeHands(rig, { servername: "a.shop.test", ALPNProtocols: ["http/1.1", "h2"] });
  expect(client.protocol).toBe(protocol);
});

test("the PROXY header comes before the handshake, even in one packet with it", async () => {
  await using rig = await startServer({ listener: { ...listener, proxyProtocol: { from: ["127.0.0.1"] } }, secrets });
  const tcp = (await rig.dial()).socket.removeAllListeners("data");
  let header = version2({ checksum: true });
  const socket = new Duplex({
    read() {},
    write(bytes, _encoding, done) {
      tcp.write(Buffer.concat([header, bytes]), done);
      header = Buffer.alloc(0);
    },
  });
  tcp.on("data", (bytes) => socket.push(bytes));
  expect((await (await shakeHands(rig, { socket })).ask(get("/"))).status).toBe(200);
  expect(endsText(rig.requests[0].connection.ends)).toBe("192.0.2.7 50123 198.51.100.1 443");
});

test("large and pipelined responses arrive whole", async () => {
  await using rig = await startServer({ listener, secrets });
  const large = "spindrift".repeat(100_000);
  rig.script("/large", () => reply(large));
  const client = (await shakeHands(rig)).send(get("/a") + get("/large") + get("/b"));
  for (const body of ["GET /a", large, "GET /b"]) expect((await client.response()).body === body).toBe(true);
  await until(() => rig.finished.length === 3);
  expect(rig.finished.map(({ bodyBytes }) => bodyBytes)).toEqual([6, large.length, 6]);
});

test("a body that ends by closing and is cut short ends in a reset", async () => {
  await using rig = await startServer({ listener, secrets });
  const body = rig.stream("/");
  body.write("half");
  const client = (await shakeHands(rig)).send("GET / HTTP/1.0\r\n\r\n");
  await until(() => client.text.endsWith("half"));
  body.destroy(new Error("gone"));
  await client.closed;
  await until(() => rig.openCount() === 0);
  expect([client.error, rig.finished]).toMatchObject(["ECONNRESET", [{ whole: false }]]);
});

test("plain HTTP, TLS 1.1 and silence are closed, and counted", async () => {
  const pass = stopTime();
  await using rig = await startServer({ listener, secrets });
  await (
    await rig.dial(get("/"))
  ).closed;
  const old = { minVersion: "TLSv1", maxVersion: "TLSv1.1", ciphers: "DEFAULT@SECLEVEL=0" };
  await expect(shakeHands(rig, old)).rejects.toThrow("protocol version");
  await until(() => rig.openCount() === 0);
  const silent = await rig.dial();
  pass(10);
  await silent.closed;
  expect(rig.refused()).toEqual({ "tls-handshake": 2, "tls-timeout": 1 });
});

test("a connection over the cap costs no handshake", async () => {
  await using rig = await startServer({ listener, secrets, limits: { connections: 1 } });
  await shakeHands(rig);
  await expect(shakeHands(rig)).rejects.toMatchObject({ code: "ECONNRESET" });
  expect(rig.refused()).toEqual({ connections: 1 });
});
