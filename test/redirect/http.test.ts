import { once } from "node:events";
import { Agent } from "node:http";
import { connect as connectTls } from "node:tls";
import fc from "fast-check";
import { afterAll, describe, expect, test } from "vitest";
import { redirectorSpec } from "../../crds/redirector.ts";
import { resolveRedirector } from "../../crds/redirector/resolve.ts";
import { configure } from "../../sidecar/runtime/component.ts";
import { HttpRedirector } from "../../sidecar/redirect/http.ts";
import { effort } from "../fuzz/damage.ts";
import { send } from "../harness/client.ts";
import { testContext } from "../harness/context.ts";
import { makeCertificate } from "./certificate.ts";
import { connectTo, HOST, startRedirector, startTarget, startTargets } from "./harness.ts";

const targets = await startTargets({}, {});
const [a, b] = targets.servers;
const spec = {
  hosts: [HOST, "*.shop.example.org"],
  targets: targets.specs,
  policy: "Static",
  pins: [{ from: ["198.51.100.0/24", "2001:db8:b::/48"], targets: ["b"] }],
  http: {},
  dns: undefined,
};
const server = await startRedirector(spec);
afterAll(async () => {
  await server[Symbol.asyncDispose]();
  await targets[Symbol.asyncDispose]();
});

const head = (target = "/", fields = `Host: ${HOST}\r\n`) =>
  `GET ${target} HTTP/1.1\r\n${fields}Connection: close\r\n\r\n`;

/** Writes these bytes, and reads until the connection closes. */
async function talk(socket, text: string) {
  let reply = "";
  socket.on("error", () => {}).on("data", (bytes) => (reply += bytes.toString("latin1")));
  socket.write(text, "latin1");
  await new Promise((closed) => socket.on("close", closed));
  return { reply, status: Number(reply.slice(9, 12)), location: /^location: ([^\r]*)/im.exec(reply)?.[1] };
}
const raw = (text: string, to = server) => talk(connectTo(to.listeners().http), text);

describe("a redirect", () => {
  test("is a 302 that no cache may keep", async () => {
    const { status, headers, body } = await server.get("/wiki/Main?x=1");
    expect([status, headers.location, body]).toEqual([302, `${a.url}/wiki/Main?x=1`, ""]);
    expect(headers["cache-control"]).toBe("private, no-store");
    expect(await server.metrics.metrics()).toContain('spindrift_redirector_http_responses_total{status="302"} 1');
    expect(server.status().answers.a).toEqual({ A: 0, AAAA: 0, HTTP: 1 });
  });

  test.for([
    [undefined, 302, 307],
    [307, 307, 307],
    [301, 301, 308],
    [308, 308, 308],
  ])("with status %s is %i for GET and HEAD, and %i for the rest", async ([status, reading, writing]) => {
    await using own = await startRedirector({ ...spec, http: { status } });
    for (const method of ["GET", "HEAD"]) expect((await own.get("/", { method })).status).toBe(reading);
    for (const method of ["POST", "PUT", "DELETE", "OPTIONS", "PURGE", "PROPFIND"]) {
      const options = { method, headers: { "Content-Type": "application/json", "Content-Length": 1 }, body: "{" };
      expect(await own.get("/x", options)).toMatchObject({ status: writing, headers: { location: `${a.url}/x` } });
    }
  });

  test.for([
    "/a;v=1/b;x?q=1&q=2;r",
    "/%2f%2F%zz%",
    "/a/../b/./c//d",
    "/?",
    "/a+b%20c?d=%0d%0aSet-Cookie:%20x",
    '/a|{b}^"<',
    "//other.test/",
    "/\\other.test",
    "/@other.test",
    `/${"long".repeat(4000)}`,
  ])("keeps the target byte for byte: %#", async (target) => {
    expect((await raw(head(target))).location).toBe(a.url + target);
  });

  test("never leads to a host that the request chose", async () => {
    const pieces = ["/", "//", "\\", "@", ":", ".", "?", "#", "*", "%2f", "other.test", "http://", HOST];
    const target = fc.array(fc.constantFrom(...pieces), { minLength: 1, maxLength: 6 }).map((all) => all.join(""));
    const outcomes = new Set();
    for (const text of fc.sample(target, effort(300))) {
      const { status, location } = await raw(head(text));
      outcomes.add(location === undefined ? status : new URL(location).origin);
    }
    expect([...outcomes].filter((outcome) => outcome !== 421).sort()).toEqual([400, a.url]);
  });

  test("follows the path of the target's url", async () => {
    await using own = await startRedirector({ ...spec, pins: [], targets: [{ name: "a", url: `${a.url}/mirror/` }] });
    expect((await own.get("/file")).headers.location).toBe(`${a.url}/mirror/file`);
  });

  test("comes before the body of an upload", async () => {
    const { reply } = await raw(
      `PUT /big HTTP/1.1\r\nHost: ${HOST}\r\nExpect: 100-continue\r\nContent-Length: 9\r\n\r\n`,
    );
    expect(reply).toMatch(/^HTTP\/1.1 307/);
  });

  test("answers each of several requests on a connection, past their bodies", async () => {
    const { reply } = await raw(`POST /1 HTTP/1.1\r\nHost: ${HOST}\r\nContent-Length: 3\r\n\r\nabc${head("/2")}`);
    expect(reply.match(/(?<=location: )\S+/gi)).toEqual([`${a.url}/1`, `${a.url}/2`]);
  });
});

test.for([
  ["another case, a final dot and a port", head("/", "Host: WWW.Example.org.:8080\r\n"), 302],
  ["a name under a wildcard", head("/", "Host: eu.shop.example.org\r\n"), 302],
  ["the listener's address", head("/", "Host: 127.0.0.1:8080\r\n"), 302],
  ["no Host in HTTP/1.0", "GET / HTTP/1.0\r\n\r\n", 302],
  ["an absolute target", head(`http://${HOST}?q`, "Host: other.test\r\n"), 302],
  ["another host", head("/", "Host: other.test\r\n"), 421],
  ["the wildcard's parent", head("/", "Host: shop.example.org\r\n"), 421],
  ["another host in the target", head("http://other.test/"), 421],
  ["two hosts", head("/", `Host: ${HOST}\r\nHost: other.test\r\n`), 400],
  ["no Host in HTTP/1.1", head("/", ""), 400],
  ["bytes that no URL may hold", head("/caf\xc3\xa9"), 400],
  ["no HTTP", "hello\r\n\r\n", 400],
  ["an endless head", head("/", `Host: ${HOST}\r\nX: ${"x".repeat(65_600)}\r\n`), 431],
])("a request with %s", async ([, text, status]) => {
  expect((await raw(text)).status).toBe(status);
});

test("with no target in use, the answer is 503 and says so", async () => {
  await using own = await startRedirector({ ...spec, targets: targets.specs.map((one) => ({ ...one, weight: 0 })) });
  expect(await own.get()).toMatchObject({ status: 503, body: "There is no target to send you to.\n" });
});

describe("the client's address", () => {
  test.for([{ "X-Forwarded-For": "198.51.100.7" }, { Forwarded: 'for="[2001:db8:b::1]"' }])(
    "comes from %j only through a trusted proxy",
    async (headers) => {
      await using own = await startRedirector({ ...spec, trustedProxies: ["10.0.0.0/8"] });
      expect((await own.get("/", { headers })).headers.location).toBe(`${a.url}/`);
      await own.edit({ trustedProxies: ["127.0.0.1"] });
      expect((await own.get("/", { headers })).headers.location).toBe(`${b.url}/`);
    },
  );

  test("does not come from the header that trustedHeader leaves out", async () => {
    await using own = await startRedirector({ ...spec, trustedProxies: ["127.0.0.1"], trustedHeader: "Forwarded" });
    expect((await own.get("/", { headers: { "X-Forwarded-For": "198.51.100.7" } })).headers.location).toBe(`${a.url}/`);
  });

  test("comes from a PROXY header, which is then required, and only of the listed networks", async () => {
    const header = "PROXY TCP4 198.51.100.7 192.0.2.1 50000 80\r\n";
    await using own = await startRedirector({ ...spec, http: { proxyProtocol: { from: ["127.0.0.1"] } } });
    expect((await raw(header + head(), own)).location).toBe(`${b.url}/`);
    expect((await raw(head(), own)).reply).toBe("");
    await own.edit({ http: { proxyProtocol: { from: ["10.0.0.0/8"] } } });
    expect((await raw(header + head(), own)).reply).toBe("");
    expect(await own.metrics.metrics()).toContain('spindrift_connections_refused_total{reason="proxy-untrusted"} 1');
  });
});

test("TLS follows PROXY, picks a certificate by name, and takes up a renewed one", async () => {
  const [first, shop, renewed] = await Promise.all([HOST, "eu.shop.example.org", HOST].map(makeCertificate));
  const secretOf = ({ cert, key }) => ({ "tls.crt": cert, "tls.key": key });
  const secrets = { main: secretOf(first), shop: secretOf(shop) };
  const http = { tls: { secretName: "main", extraSecretNames: ["shop"] }, proxyProtocol: { from: ["127.0.0.1"] } };
  await using own = await startRedirector({ ...spec, http }, { secrets });
  async function locationFor(servername: string, { cert: ca }) {
    const socket = connectTo(own.listeners().http);
    await new Promise((written) => socket.write("PROXY TCP6 2001:db8:b::1 2001:db8::1 50000 443\r\n", written));
    return (await talk(connectTls({ socket, servername, ca }), head("/x"))).location;
  }
  expect(await locationFor(HOST, first)).toBe(`${b.url}/x`);
  expect(await locationFor("eu.shop.example.org", shop)).toBe(`${b.url}/x`);

  secrets.main = secretOf(renewed);
  await own.edit();
  secrets.main = { "tls.crt": "damaged", "tls.key": renewed.key };
  await expect(own.edit()).rejects.toThrow("spec.http.tls: Secret main is not usable");
  expect(await locationFor(HOST, renewed)).toBe(`${b.url}/x`);
  expect(await own.metrics.metrics()).toMatch(
    /certificate_expiry_timestamp_seconds\{listener="http",secret="shop"\} \d{10}/,
  );
});

test("an edit reaches a connection that is open", async () => {
  await using other = await startTarget();
  await using own = await startRedirector(spec);
  const agent = new Agent({ keepAlive: true });
  const freed = once(agent, "free");
  await own.get("/", { agent });
  const [socket] = await freed;

  await own.edit({ pins: [], targets: [{ name: "other", url: other.url }] });
  expect((await own.get("/", { agent })).headers).toMatchObject({
    location: `${other.url}/`,
    connection: "keep-alive",
  });
  expect(socket.destroyed).toBe(false);
});

test("a replica that is leaving still answers, and asks its clients to close", async () => {
  await using context = testContext();
  const redirector = resolveRedirector(redirectorSpec.parse(spec), undefined);
  const http = new HttpRedirector(context, {
    get current() {
      return expect.unreachable();
    },
  });
  await configure([http], { config: { redirector }, secrets: { values: {} } });
  await http.open();
  const options = { agent: new Agent({ keepAlive: true }), headers: { Host: "other.test" } };
  expect((await send(http.addresses().http, "/", options)).headers.connection).toBe("keep-alive");
  http.dismiss();
  expect((await send(http.addresses().http, "/", options)).headers.connection).toBe("close");
  await http.close();
});
