import { once } from "node:events";
import { createServer } from "node:https";
import { expect, test } from "vitest";
import { referencesIn } from "../../crds/fields/reference.ts";
import { siteSettings } from "../../crds/cache-site.ts";
import { issueCertificates } from "../origin/authority.ts";
import { startRawOrigin, startUpstream } from "../origin/rig.ts";

const { ca, leaves } = issueCertificates("DNS:app.test", "IP:127.0.0.1", "DNS:cache.test", "DNS:renewed.test");
const [named, numbered, client, renewed] = leaves;
const stranger = issueCertificates().ca;
const asSecret = ({ cert, key }) => ({ "tls.crt": cert, "tls.key": key });
const secrets = { trust: { ca, stranger }, me: asSecret(client) };
const caSecretRef = { name: "trust", key: "ca" };
const resolver = async () => ["127.0.0.1"];

/** Answers with what it learnt in the handshake. */
async function startTlsOrigin(options) {
  const server = createServer(options, ({ socket, headers }, response) => {
    const shown = socket.getPeerCertificate().subjectaltname;
    response.end(
      JSON.stringify({ sni: socket.servername, host: headers.host, shown, resumed: socket.isSessionReused() }),
    );
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const at = (host) => `https://${host}:${server.address().port}`;
  return { at, [Symbol.asyncDispose]: async () => server.close().closeAllConnections() };
}

const handshake = async (site, options?) => JSON.parse(await site.text("/", options));

test("a private CA is trusted, for the URL's name rather than the client's", async () => {
  await using origin = await startTlsOrigin(named);
  const origins = [{ url: origin.at("app.test"), tls: { caSecretRef } }];
  await using site = await startUpstream({ origins }, { secrets, resolver });
  expect(await handshake(site)).toEqual({ sni: "app.test", host: "site.test", resumed: false });
  site.clock.advance(1);
  expect(await handshake(site, { method: "POST" })).toMatchObject({ resumed: true });
});

test("a CA may come from a ConfigMap, in a bundle saved on Windows, and vouch for an address", async () => {
  await using origin = await startTlsOrigin(numbered);
  const origins = [{ url: origin.at("127.0.0.1"), tls: { caConfigMapRef: { name: "trust", key: "all" } } }];
  const all = `\ufeff${stranger}# Ours\n${ca}`.replaceAll("\n", "\r\n");
  await using site = await startUpstream({ origins }, { configMaps: { trust: { all } } });
  expect(await handshake(site)).toMatchObject({ sni: false });
});

test("the origin's own certificate can stand in for its CA", async () => {
  await using origin = await startTlsOrigin(numbered);
  const origins = [{ url: origin.at("127.0.0.1"), tls: { caSecretRef } }];
  await using site = await startUpstream({ origins }, { secrets: { trust: { ca: numbered.cert } } });
  expect((await site.fetch("/")).status).toBe(200);
});

test("serverName is asked for and required", async () => {
  await using origin = await startTlsOrigin(named);
  const origins = [{ url: origin.at("127.0.0.1"), tls: { caSecretRef, serverName: "app.test" } }];
  await using site = await startUpstream({ origins }, { secrets });
  expect(await handshake(site)).toMatchObject({ sni: "app.test" });
});

test.each([
  ["no public CA signed it", "app.test", undefined],
  ["another CA signed it", "app.test", { caSecretRef: { name: "trust", key: "stranger" } }],
  ["it is for another name", "other.test", { caSecretRef }],
  ["it is not for the address", "127.0.0.1", { caSecretRef }],
  ["it is not for serverName", "app.test", { caSecretRef, serverName: "other.test" }],
])("a certificate is refused when %s", async (_name, host, tls) => {
  await using origin = await startTlsOrigin(named);
  await using site = await startUpstream({ origins: [{ url: origin.at(host), tls }] }, { secrets, resolver });
  for (let round = 0; round < 2; round++) {
    expect(await site.problem("/")).toMatchObject({ status: 502, proxyError: "tls_certificate_error" });
  }
});

test("a client certificate is shown, and its renewal takes effect", async () => {
  await using origin = await startTlsOrigin({ ...numbered, ca, requestCert: true });
  const url = origin.at("127.0.0.1");
  await using site = await startUpstream({ origins: [{ url, tls: { caSecretRef } }] }, { secrets });
  expect(await site.problem("/")).toMatchObject({ status: 502, proxyError: "tls_alert_received" });

  const spec = { origins: [{ url, tls: { caSecretRef, clientSecretName: "me" } }] };
  await site.edit(spec);
  expect(await handshake(site)).toMatchObject({ shown: "DNS:cache.test" });
  await site.edit(spec, { secrets: { ...secrets, me: asSecret(renewed) } });
  expect(await handshake(site)).toMatchObject({ shown: "DNS:renewed.test" });
});

test("an origin that speaks no TLS is named as such", async () => {
  await using origin = await startRawOrigin("");
  await using site = await startUpstream({ origins: [{ url: origin.url.replace("http", "https") }] });
  const problem = site.problem("/");
  await expect.poll(() => origin.sockets[0]?.write("HTTP/1.1 400 Bad Request\r\n\r\n"), { timeout: 20_000 }).toBe(true);
  expect(await problem).toMatchObject({ status: 502, proxyError: "tls_protocol_error" });
});

test("the handshake counts towards the connect timeout", async () => {
  await using origin = await startRawOrigin("");
  const origins = [{ url: origin.url.replace("http", "https"), timeouts: { connect: "20ms" } }];
  await using site = await startUpstream({ origins });
  expect(await site.problem("/")).toMatchObject({ status: 504, proxyError: "connection_timeout" });
});

test.each([
  [{ trust: { ca: "hello" }, me: secrets.me }, "tls.caSecretRef names trust, but it holds no certificate"],
  [{ trust: { ca: ca.replace("MII", "AAA") }, me: secrets.me }, "one of its certificates is damaged"],
  [{ trust: { ca }, me: asSecret({ ...client, key: named.key }) }, "clientSecretName names me, but its certificate"],
])("bad material is refused by the planner's check and by the sidecar (%#)", async (values, message) => {
  const spec = { origins: [{ url: "https://app.test", tls: { caSecretRef, clientSecretName: "me" } }] };
  await expect(startUpstream(spec, { secrets: values })).rejects.toThrow(message);
  const references = referencesIn(siteSettings, siteSettings.parse(spec));
  expect(references.map(({ name, keys }) => [name, keys])).toEqual([
    ["trust", ["ca"]],
    ["me", ["tls.crt", "tls.key"]],
  ]);
  expect(references.filter(({ name, validate }) => validate(values[name]))).toHaveLength(1);
});
