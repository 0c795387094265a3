import { afterAll, describe, expect, test } from "vitest";
import { dig } from "../redirect/dig.ts";
import { DNS, HOST, startRedirector, startTargets } from "../redirect/harness.ts";

const ZONE = "example.org";
const targets = await startTargets({}, {});
const spec = {
  targets: targets.specs,
  policy: "Static",
  pins: [{ from: ["198.51.100.0/24", "::1", "127.0.0.2"], targets: ["b"] }],
  dns: {
    ...DNS,
    records: [
      { name: ZONE, type: "TXT", value: "x".repeat(700) },
      { name: ZONE, type: "MX", value: "10 mail.example.net" },
      { name: ZONE, type: "CAA", value: '0 issue "letsencrypt.org"' },
    ],
  },
};
const server = await startRedirector(spec);
const ask = (question: string) => dig(server.listeners().dns, question);
afterAll(async () => {
  await server[Symbol.asyncDispose]();
  await targets[Symbol.asyncDispose]();
});

describe("RFC 8906", () => {
  const soa = { status: "NOERROR", opcode: "QUERY", flags: "qr aa", types: ["SOA"], edns: undefined };
  const ednsSoa = { ...soa, edns: "version: 0, flags:" };
  const badVersion = { ...ednsSoa, status: "BADVERS", flags: "qr", types: [] };
  const plain = "+noedns +noad +norec";
  const edns0 = "+nocookie +edns=0 +noad +norec";
  const edns1 = "+nocookie +edns=1 +noednsneg +noad +norec";

  test.for([
    ["8.1.1 the zone", `${plain} soa`, soa],
    ["8.1.2 an unknown type", `${plain} type1000`, { ...soa, types: [] }],
    ["8.1.3.1 CD", `${plain} +cd soa`, { ...soa, flags: "qr aa cd" }],
    ["8.1.3.2 AD", "+noedns +norec +ad soa", soa],
    ["8.1.3.3 the reserved bit", `${plain} +zflag soa`, soa],
    ["8.1.3.4 recursion", "+noedns +noad +rec soa", { ...soa, flags: "qr aa rd" }],
    [
      "8.1.4 an unknown opcode",
      `${plain} +opcode=15 +header-only`,
      { status: "NOTIMP", opcode: "RESERVED15", flags: "qr", types: [] },
    ],
    ["8.1.5 TCP", `${plain} +tcp soa`, soa],
    ["8.2.1 minimal EDNS", `${edns0} soa`, ednsSoa],
    ["8.2.2 another version", `${edns1} soa`, badVersion],
    ["8.2.3 an unknown option", `${edns0} +ednsopt=100 soa`, ednsSoa],
    ["8.2.4 an unknown flag", `${edns0} +ednsflags=0x40 soa`, ednsSoa],
    ["8.2.5 another version with an unknown flag", `${edns1} +ednsflags=0x40 soa`, badVersion],
    ["8.2.6 another version with an unknown option", `${edns1} +ednsopt=100 soa`, badVersion],
    // The RFC asks for DNSKEY, to get a long answer from a signed zone.
    [
      "8.2.7 truncation",
      `${edns0} +dnssec +bufsize=512 +ignore txt`,
      { ...soa, flags: "qr aa tc", types: [], edns: "version: 0, flags: do" },
    ],
    ["8.2.8 DO", `${edns0} +dnssec soa`, { ...soa, edns: "version: 0, flags: do" }],
    ["8.2.9 another version with DO", `${edns1} +dnssec soa`, { ...badVersion, edns: "version: 0, flags: do" }],
    ["8.2.10 several options", "+edns=0 +noad +norec +cookie +nsid +expire +subnet=0.0.0.0/0 soa", ednsSoa],
  ])("%s", async ([, question, expected]) => {
    const reply = await ask(`${question} ${ZONE}`);
    expect(reply).toMatchObject(expected);
    expect(reply.text).not.toMatch(/MBZ|OPT=100|malformed|extra bytes|mismatch/);
  });
});

test.for([
  [`${HOST} a`, "192.0.2.1"],
  [`${ZONE} ns`, "ns.example.net."],
  [`${ZONE} mx`, "10 mail.example.net."],
  [`${ZONE} caa`, '0 issue "letsencrypt.org"'],
  [`${HOST} any`, '"RFC8482" ""'],
])("dig reads the answer to %s", async ([question, data]) => {
  expect((await ask(question)).data).toEqual([data]);
});

test("dig gets a long answer by falling back to TCP", async () => {
  const { text, data } = await ask(`+noedns ${ZONE} txt`);
  expect(text).toContain("Truncated, retrying in TCP mode");
  expect(data[0].replaceAll(/[" ]/g, "")).toBe("x".repeat(700));
});

test("dig's client subnet steers, and comes back with its scope", async () => {
  const { text, data } = await ask(`+subnet=198.51.100.128/25 ${HOST}`);
  expect(data).toEqual(["192.0.2.2"]);
  expect(text).toContain("CLIENT-SUBNET: 198.51.100.128/25/24");
});

test.for(["+notcp", "+tcp"])("with %s, a client is known on an IPv6 socket, mapped or not", async (transport) => {
  await using wide = await startRedirector(spec, { host: { bindAddress: "::1" } });
  expect((await dig(wide.listeners().dns, `${transport} ${HOST}`)).data).toEqual(["192.0.2.2"]);

  await using mapped = await startRedirector(spec, { host: { bindAddress: "::ffff:127.0.0.1" } });
  const endpoint = `127.0.0.1:${mapped.listeners().dns.split(":").at(-1)}`;
  expect((await dig(endpoint, `${transport} -b 127.0.0.1 ${HOST}`)).data).toEqual(["192.0.2.1"]);
  expect((await dig(endpoint, `${transport} -b 127.0.0.2 ${HOST}`)).data).toEqual(["192.0.2.2"]);
});
