import { expect, test } from "vitest";
import { redirectorSpec } from "../../crds/redirector.ts";
import { resolveRedirector, validateSiteRef } from "../../crds/redirector/resolve.ts";

const a = { name: "a", addresses: ["192.0.2.1"] };
const sound = { hosts: ["www.example.org"], targets: [a], dns: { zone: "example.org" } };
const records = (...given: string[][]) => ({
  dns: { ...sound.dns, records: given.map(([name, type, value]) => ({ name, type, value })) },
});

test("the defaults", () => {
  expect(redirectorSpec.parse({ ...sound, http: {} })).toMatchObject({
    policy: "RoundRobin",
    heartbeat: { interval: "2s", path: "/", failures: 2 },
    http: { port: 8080, status: 302 },
    dns: { port: 5353, ttl: "30s", maxAddresses: 3 },
    logLevel: "Info",
  });
});

test.for([
  ["give siteRef, targets or both", { targets: undefined }],
  ["give http, dns or both", { dns: undefined }],
  ["give http and dns different ports", { http: { port: 5353 } }],
  ["write 302, 307, 301 or 308", { http: { status: 303 } }],
  ["give url, addresses or both", { targets: [{ name: "a" }] }],
  ["give each target a name of its own", { targets: [a, a] }],
  ["is a target under its own name", { siteRef: { name: "a" } }],
  ["no target is named b; use a", { pins: [{ from: ["10.0.0.0/8"], targets: ["b"] }] }],
  ["the interval is from 50ms to 1d", { heartbeat: { interval: 0 } }],
  ["a path starts with /", { heartbeat: { path: "/a\r\nb" } }],
  ["give either path or url", { routing: { sources: [{}] } }],
  ["write an http or https URL", { routing: { sources: [{ url: "ftp://example.org/rib" }] } }],
  ["www.example.net is outside the zone example.org", { hosts: ["www.example.net"] }],
  ["badexample.org is outside the zone", records(["badexample.org", "A", "192.0.2.1"])],
  ["its addresses come from the targets", records(["WWW.example.org.", "A", "192.0.2.1"])],
  ["must be the only record", records(["x.example.org", "CNAME", "y.test"], ["x.example.org", "TXT", ""])],
  ["for type AAAA, write a value such as", records(["x.example.org", "AAAA", "192.0.2.1"])],
  ["for type MX, write a value such as", records(["example.org", "MX", "mail.example.org"])],
  ["do not fit one DNS message", records(...Array(16).fill(["example.org", "TXT", "x".repeat(4000)]))],
])("a spec is refused: %s", ([message, changes]) => {
  const { error } = redirectorSpec.safeParse({ ...sound, ...changes });
  expect(error?.issues[0].message).toContain(message);
});

const site = {
  listeners: [
    { name: "proxy", proxyProtocol: {} },
    { name: "tls", tls: {} },
  ],
};
const ports = { proxy: 81, tls: 443 };

test.for([
  [undefined, false, { heartbeatUrl: "https://[2001:db8::1]:443", proxyProtocol: false }],
  ["proxy", false, { heartbeatUrl: "http://[2001:db8::1]:81", proxyProtocol: true }],
  ["proxy", true, { heartbeatUrl: "http://[2001:db8::1]:81", proxyProtocol: false }],
])("siteRef with listener %s, behind a load balancer %s, is probed as it needs", ([listener, balanced, probe]) => {
  const spec = redirectorSpec.parse({ ...sound, siteRef: { name: "wiki", listener } });
  const { targets } = resolveRedirector(spec, { site, ports, addresses: ["2001:db8::1"], balanced });
  expect(targets).toMatchObject([{ name: "wiki", addresses: ["2001:db8::1"], ...probe }, a]);
});

test("a listener that the site lacks is named, with those that it has", () => {
  expect(validateSiteRef({ name: "wiki", listener: "web" }, site)).toContain("no listener named web; use proxy, tls");
});

test("a remote is a target unless it is a Backup, says nowhere, or a listed target has its name", () => {
  const remote = { role: "Replica", url: "https://remote.example.org", weight: 3, disabled: true, asn: 64500 };
  const remotes = [
    { ...remote, name: "tokyo", secretRef: { name: "tokyo", key: "secret" } },
    { ...remote, name: "wiki", role: "Mirror" },
    { ...remote, name: "spare", role: "Backup" },
    { ...remote, name: "hidden", url: undefined },
    { ...remote, name: "a" },
  ];
  const spec = redirectorSpec.parse({ ...sound, siteRef: { name: "wiki" } });
  const { targets } = resolveRedirector(spec, { site: { ...site, remotes }, ports, addresses: [], balanced: false });
  expect(targets.map(({ name, weight }) => `${name} ${weight}`)).toEqual(["wiki 1", "tokyo 3", "wiki.remote 3", "a 1"]);
  expect(targets[1]).toMatchObject({ url: remote.url, disabled: true, asn: 64500 });
});

const BARE = "the site's bare address, where they get 421; set siteRef.url";
test.for([
  [{ http: {} }, { hosts: ["www.example.org"] }, [], BARE],
  [{ http: {} }, { hosts: ["192.0.2.9"] }, ["192.0.2.1"], BARE],
  [{ http: {} }, { hosts: ["192.0.2.1"] }, ["192.0.2.1", "192.0.2.2"], BARE],
  [{ http: {} }, { hosts: ["[2001:db8::1]"] }, ["2001:db8::1", "192.0.2.1"], BARE],
  [{ http: {} }, { hosts: ["192.0.2.1"] }, ["lb.example.org", "2001:db8::1", "192.0.2.1"], undefined],
  [{ http: {} }, { listeners: [{ name: "tls", tls: {} }] }, [], "which a certificate seldom names"],
  [{ http: {}, url: "https://home.example.org" }, { hosts: ["www.example.org"] }, [], "lack home.example.org"],
  [{ dns: {} }, { hosts: ["wiki.example.org", "www*www.example.org"] }, [], "DNS sends get 421"],
  [{ http: {}, dns: {} }, { hosts: ["wiki.example.org"] }, [], /bare address.*lack www.example.org/],
  [{ http: {}, dns: {} }, {}, [], undefined],
  [{ http: {} }, { hosts: ["192.0.2.1"] }, [], undefined],
  [{ http: {} }, { hosts: ["[2001:db8::1]"] }, ["2001:db8::1"], undefined],
  [{ http: {}, dns: {}, url: "https://home.example.org:8443/" }, { hosts: ["*.Ex*.org."] }, [], undefined],
  [{ dns: { zone: "example.org" }, hosts: ["*.example.org"] }, { hosts: ["a.example.org"] }, [], undefined],
  [{ http: {}, weight: 0 }, { hosts: ["www.example.org"] }, [], undefined],
])("whether %j is warned that the site %j at %j turns its clients away", ([given, own, addresses, expected]) => {
  const { url, weight, ...rest } = given;
  const spec = redirectorSpec.parse({ hosts: sound.hosts, siteRef: { name: "wiki", url, weight }, ...rest });
  const location = { site: { listeners: [{ name: "web" }], ...own }, ports: { web: 80 }, addresses, balanced: false };
  const [{ warning }] = resolveRedirector(spec, location).targets;
  expect(warning).toEqual(expected && expect.stringMatching(expected));
});
