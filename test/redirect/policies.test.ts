import { afterAll, describe, expect, test } from "vitest";
import { DNS, HOST, repeat, startRedirector, startTargets } from "./harness.ts";

// The links form a line: 100 - 101 - 200 - 201 - 202 - 300. Target a is in 100, b in 200 and c in 300.
const files = {
  links: ["100|101|0", "101|200|-1", "200|201|0", "201|202|0", "202|300|0"].join("\n"),
  prefixes: [
    ["192.0.2.1\t32\t100", "192.0.2.2\t32\t200", "192.0.2.3\t32\t300"],
    ["10.1.0.0\t16\t100", "10.2.0.0\t16\t201", "10.3.0.0\t16\t202", "10.4.0.0\t16\t101", "10.5.0.0\t16\t999"],
    ["fd00:1::\t32\t100", "fd00:2::\t32\t201", "fd00:3::\t32\t202", "fd00:4::\t32\t101", "fd00:5::\t32\t999"],
    ["10.1.128.0\t24\t300", "fd00:1:8000::\t48\t300"],
  ]
    .flat()
    .join("\n"),
};
const routing = { sources: [{ path: "prefixes" }, { path: "links" }] };
const targets = await startTargets(...[1, 2, 3].map((n) => ({ addresses: [`192.0.2.${n}`, `2001:db8::${n}`] })));
const server = await startRedirector(
  { targets: targets.specs, routing, http: {}, trustedProxies: ["127.0.0.1"] },
  { files },
);
afterAll(async () => {
  await server[Symbol.asyncDispose]();
  await targets[Symbol.asyncDispose]();
});

const DEFAULTS = { dns: { ...DNS, rateLimit: { responsesPerSecond: 0 } } };
async function given(spec: object, { down = "", each = [] } = {}) {
  targets.servers.forEach((target, i) => (target.status = down.includes("abc"[i]) ? 500 : 200));
  await server.edit({ ...DEFAULTS, targets: targets.specs.map((one, i) => ({ ...one, ...each[i] })), ...spec });
  await server.sendHeartbeats(2);
}
const weights = (...all: number[]) => ({ each: all.map((weight) => ({ weight })) });
const count = (names: string[], name: string) => names.filter((one) => one === name).length;

const byDns = (type: string, bits: number) => async (client: string) =>
  (await server.addressesFor(`${client}/${bits}`, type)).map((address) => "abc"[address.at(-1) - 1]).join("");
async function byHttp(client: string) {
  const { location } = (await server.get("/", { headers: { "X-Forwarded-For": client } })).headers;
  return "abc"[targets.servers.findIndex(({ url }) => location === `${url}/`)];
}
const v4 = (n: number) => `10.${n}.0.0`;
const v6 = (n: number) => `fd00:${n}::`;

describe.for([
  { way: "A for IPv4", ask: byDns("A", 24), client: v4 },
  { way: "AAAA for IPv6", ask: byDns("AAAA", 56), client: v6 },
  { way: "A for IPv6", ask: byDns("A", 56), client: v6 },
  { way: "HTTP for IPv4", ask: byHttp, client: v4 },
  { way: "HTTP for IPv6", ask: byHttp, client: v6 },
])("$way", ({ ask, client }) => {
  const firsts = (times: number, n = 1) => repeat(times, async () => (await ask(client(n)))[0]);

  test("Static gives the first live target", async () => {
    await given({ policy: "Static" });
    expect(await repeat(2, () => ask(client(3)))).toEqual(["a", "a"]);
    await given({ policy: "Static" }, { down: "a" });
    expect(await ask(client(3))).toBe("b");
  });

  test("RoundRobin takes the live ones in turn, whatever their weights", async () => {
    await given({}, weights(5, 1, 1));
    expect((await firsts(6)).join("")).toBe("abcabc");
    await given({}, { down: "b" });
    expect((await firsts(4)).join("")).toBe("acac");
  });

  test("WeightedRoundRobin gives exact shares, evenly spread", async () => {
    await given({ policy: "WeightedRoundRobin" }, weights(5, 1, 1));
    expect((await repeat(14, () => ask(client(1)))).join("")).toBe("aabacaa".repeat(2));
    await given({ policy: "WeightedRoundRobin" }, { ...weights(5, 3, 2), down: "a" });
    expect((await firsts(10)).join("")).toBe("bcbcb".repeat(2));
  });

  test("AS gives the nearest live target, and list order to a client with no path or no prefix", async () => {
    await given({ policy: "AS" });
    expect(await repeat(3, (i) => ask(client(i + 1)))).toEqual(["a", "b", "c"]);
    await given({ policy: "AS" }, { down: "ac" });
    expect(await ask(client(3))).toBe("b");
    await given({ policy: "AS" }, { down: "a" });
    expect([await ask(client(5)), await ask(client(6))]).toEqual(["b", "b"]);
  });

  test("BalancedAS gives the nearest until that is a tenth over its share", async () => {
    await given({ policy: "BalancedAS" }, weights(1, 2, 1));
    const chosen = await firsts(80, 3);
    expect(chosen.slice(0, 2)).toEqual(["c", "b"]);
    expect([..."abc"].map((name) => count(chosen, name))).toEqual([14, 44, 22]);
  });

  test("BalancedAS leaves clients with their nearest while the load is even", async () => {
    await given({ policy: "BalancedAS" });
    expect((await repeat(12, (i) => ask(client(3 - (i % 3))))).join("")).toBe("cba".repeat(4));
  });

  test("the most specific pin comes before the policy, while one of its targets lives", async () => {
    const pins = [
      { from: ["10.0.0.0/14", "fd00::/30"], targets: ["c", "b"] },
      { from: ["10.3.0.0/16", "fd00:3::/32"], targets: ["a"] },
    ];
    await given({ policy: "AS", pins });
    expect([await ask(client(1)), await ask(client(3))]).toEqual(["b", "a"]);
    await given({ pins });
    expect((await firsts(4)).join("")).toBe("cbcb");
    await given({ policy: "AS", pins }, { down: "a" });
    expect(await ask(client(3))).toBe("c");
  });
});

describe("a DNS answer", () => {
  test("holds up to maxAddresses, of targets that are equally good", async () => {
    await given({});
    expect(await repeat(2, () => byDns("A", 24)(v4(1)))).toEqual(["abc", "bca"]);
    await given({ dns: { ...DNS, maxAddresses: 2 } });
    expect(await byDns("A", 24)(v4(1))).toBe("ab");
    await given({ policy: "AS" });
    expect(await byDns("A", 24)(v4(4))).toBe("ab");
  });

  test("keeps its shares when clients ask for A and AAAA in turn", async () => {
    await given({ policy: "WeightedRoundRobin" }, weights(1, 1, 0));
    const pairs = await repeat(2, async () => (await byDns("A", 24)(v4(1))) + (await byDns("AAAA", 24)(v4(1))));
    expect(pairs).toEqual(["aa", "bb"]);
  });

  test("goes by the asn that a target states", async () => {
    await given({ policy: "AS" }, { each: [{ asn: 202 }] });
    expect(await byDns("A", 24)(v4(3))).toBe("a");
  });

  test("goes by the resolver's address if there is no client subnet, or an empty one", async () => {
    await given({ policy: "Static", pins: [{ from: ["127.0.0.2"], targets: ["c"] }] });
    expect((await server.ask(HOST, "A", { from: "127.0.0.1" })).data).toEqual(["192.0.2.1"]);
    expect((await server.ask(HOST, "A", { from: "127.0.0.2" })).data).toEqual(["192.0.2.3"]);
    const empty = await server.ask(HOST, "A", { from: "127.0.0.2", subnet: "0.0.0.0/0" });
    expect([empty.data, empty.scope]).toEqual([["192.0.2.3"], 0]);
  });

  test.for([
    [{ policy: "RoundRobin" }, "10.2.7.0/24", 0],
    [{ policy: "AS" }, "10.2.7.0/24", 16],
    [{ policy: "AS" }, "10.1.7.0/24", 17],
    [{ policy: "AS" }, "10.1.128.0/24", 24],
    [{ policy: "AS" }, "10.1.129.0/24", 24],
    [{ policy: "AS" }, "fd00:2:7::/56", 32],
    [{ policy: "BalancedAS" }, "fd00:1:7::/56", 33],
    [{ pins: [{ from: ["10.2.0.0/20"], targets: ["c"] }] }, "10.2.7.0/24", 20],
    [{ pins: [{ from: ["10.2.0.0/20"], targets: ["c"] }] }, "10.2.64.0/24", 18],
  ])("under %j for %s has scope %i, which leaves out networks that go elsewhere", async ([spec, subnet, scope]) => {
    await given(spec);
    expect((await server.ask(HOST, "A", { subnet })).scope).toBe(scope);
    expect((await server.ask("example.org", "SOA", { subnet })).scope).toBe(0);
  });
});

describe("explain", () => {
  test("gives the client's system, each target's distance and the answers", async () => {
    await given({ policy: "AS" }, { down: "c" });
    const why = "No live target is fewer autonomous systems from AS202.";
    expect(await server.explain("::ffff:10.3.0.9")).toMatchObject({
      address: "10.3.0.9",
      asn: 202,
      answers: [
        { kind: "A", targets: ["b"], values: ["192.0.2.2"], why },
        { kind: "AAAA", targets: ["b"], values: ["2001:db8::2"], why },
        { kind: "HTTP", targets: ["b"], values: [targets.servers[1].url], why },
      ],
      targets: [
        { name: "a", asn: 100, hops: 4 },
        { name: "b", asn: 200, hops: 2 },
        { name: "c", asn: 300, hops: 1, health: "Down", message: "it answered 500" },
      ],
    });
  });

  test.for(["RoundRobin", "WeightedRoundRobin", "BalancedAS"])("foretells %s and takes no turn", async (policy) => {
    await given({ policy }, weights(2, 1, 1));
    const foretold = async () => (await server.explain(v4(2))).answers[0].values;
    for (let i = 0; i < 6; i++) {
      await foretold();
      expect(await foretold()).toEqual(await server.addressesFor(`${v4(2)}/24`));
    }
  });

  const pins = [{ from: ["10.0.0.0/8"], targets: ["c"] }];
  test.for([
    ["The network 10.0.0.0/8 is pinned to it.", { pins }, "", 1],
    ["No target pinned to 10.0.0.0/8 can give this answer. It is the first", { pins, policy: "Static" }, "c", 1],
    ["no link leads from AS999 to a live target", { policy: "AS" }, "", 5],
    ["the routing data has no prefix for the address", { policy: "AS" }, "", 6],
    ["No target lives and there is no fallback", {}, "abc", 1],
    ["so the fallback is given", { fallback: { addresses: ["192.0.2.99"] } }, "abc", 1],
  ])("can say: %s", async ([why, spec, down, client]) => {
    await given(spec, { down });
    expect((await server.explain(v4(client))).answers[0].why).toContain(why);
  });

  test("asks for an address if it is given something else", async () => {
    expect(await server.explain("example.org")).toEqual({ message: expect.stringContaining("give an IP address") });
  });
});
