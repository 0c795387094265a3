import { once } from "node:events";
import { createServer } from "node:net";
import { CHECKING_DISABLED, DNSSEC_OK, RECURSION_DESIRED } from "dns-packet";
import fc from "fast-check";
import { afterAll, describe, expect, test } from "vitest";
import { listenTcp } from "../../sidecar/redirect/dns/tcp.ts";
import {
  ask,
  askByTcp,
  connectTo,
  DNS,
  exchange,
  framed,
  HOST,
  queryPacket,
  readReply,
  startRedirector,
  startTargets,
} from "./harness.ts";
import { effort } from "../fuzz/damage.ts";

const records = [
  { name: "origin.example.org", type: "A", value: "192.0.2.200", ttl: "1h" },
  { name: "origin.example.org", type: "A", value: "192.0.2.201", ttl: "2h" },
  { name: "Origin.example.org.", type: "A", value: "192.0.2.201", ttl: "2h" },
  { name: "origin.example.org", type: "AAAA", value: "2001:db8::200" },
  { name: "example.org", type: "MX", value: "10 mail.example.net." },
  { name: "example.org", type: "CAA", value: '128 issue "letsencrypt.org; validationmethods=dns-01"' },
  { name: HOST, type: "MX", value: "0 ." },
  { name: HOST, type: "TXT", value: 'say "é"' },
  { name: "_acme.deep.down.example.org", type: "TXT", value: "x".repeat(600) },
  { name: "big.example.org", type: "TXT", value: "x".repeat(1300) },
  { name: "alias.example.org", type: "CNAME", value: "second.example.org" },
  { name: "second.example.org", type: "CNAME", value: HOST },
  { name: "away.example.org", type: "CNAME", value: "cdn.example.net" },
  { name: "dangling.example.org", type: "CNAME", value: "gone.example.org" },
  { name: "loop.example.org", type: "CNAME", value: "loop.example.org" },
  { name: "fixed.shop.example.org", type: "TXT", value: "" },
];
const targets = await startTargets({});
const server = await startRedirector({
  hosts: [HOST, "*.shop.example.org"],
  targets: targets.specs,
  dns: { ...DNS, ttl: "45s", records, rateLimit: { responsesPerSecond: 0 } },
});
const endpoint = server.listeners().dns;
afterAll(async () => {
  await server[Symbol.asyncDispose]();
  await targets[Symbol.asyncDispose]();
});

const hex = (text: string) => Buffer.from(text.replaceAll(" ", ""), "hex");
const QUESTION = "03777777 076578616d706c65 036f7267 00 0001 0001";
const withOptions = (options: string) =>
  hex(
    `0001 0000 0001 0000 0000 0001 ${QUESTION} 00 0029 04d0 00000000 ${hex(options).length.toString(16).padStart(4, "0")} ${options}`,
  );
const LAST = queryPacket(HOST);

describe("answers", () => {
  test("a host gets its target's address, with authority and no recursion", async () => {
    const reply = await server.ask(HOST, "A", { flags: RECURSION_DESIRED | CHECKING_DISABLED });
    expect(reply).toMatchObject({
      id: 4711,
      rcode: "NOERROR",
      flag_aa: true,
      flag_ra: false,
      flag_rd: true,
      flag_cd: true,
    });
    expect(reply.answers).toMatchObject([{ name: HOST, type: "A", class: "IN", ttl: 45, data: "192.0.2.1" }]);
    expect(reply.additionals).toEqual([]);
  });

  test("case is folded, and the question comes back as it was sent", async () => {
    const reply = await server.ask("wWw.ExAmPlE.oRG");
    expect([reply.questions[0].name, reply.answers[0].name, ...reply.data]).toEqual([
      "wWw.ExAmPlE.oRG",
      "wWw.ExAmPlE.oRG",
      "192.0.2.1",
    ]);
  });

  test.for([
    ["example.org", "SOA", [{ mname: "ns.example.net", rname: "hostmaster.example.org", minimum: 45 }]],
    ["example.org", "NS", ["ns.example.net"]],
    ["example.org", "MX", [{ preference: 10, exchange: "mail.example.net" }]],
    ["example.org", "CAA", [{ flags: 128, tag: "issue", value: "letsencrypt.org; validationmethods=dns-01" }]],
    ["origin.example.org", "AAAA", ["2001:db8::200"]],
    [HOST, "MX", [{ preference: 0, exchange: "." }]],
    [HOST, "TXT", [[Buffer.from('say "é"')]]],
    [HOST, "ANY", [{ cpu: "RFC8482", os: "" }]],
    ["a.b.shop.example.org", "A", ["192.0.2.1"]],
    ["fixed.shop.example.org", "TXT", [[Buffer.alloc(0)]]],
    ["alias.example.org", "CNAME", ["second.example.org"]],
    ["away.example.org", "A", ["cdn.example.net"]],
    ["loop.example.org", "A", ["loop.example.org"]],
  ])("%s has its %s", async ([name, type, data]) => {
    expect(await server.ask(name, type)).toMatchObject({ rcode: "NOERROR", flag_aa: true, data, authorities: [] });
  });

  test("a set of records has no repeats and one TTL", async () => {
    expect((await server.ask("origin.example.org")).answers).toMatchObject([
      { data: "192.0.2.200", ttl: 3600 },
      { data: "192.0.2.201", ttl: 3600 },
    ]);
  });

  test("aliases are followed inside the zone", async () => {
    expect((await server.ask("alias.example.org")).answers.map(({ name, data }) => [name, data])).toEqual([
      ["alias.example.org", "second.example.org"],
      ["second.example.org", HOST],
      [HOST, "192.0.2.1"],
    ]);
  });

  test.for([
    [HOST, "AAAA", "NOERROR", 0],
    [HOST, "UNKNOWN_65", "NOERROR", 0],
    [HOST, "SOA", "NOERROR", 0],
    ["down.example.org", "A", "NOERROR", 0],
    ["deep.down.example.org", "ANY", "NOERROR", 0],
    ["shop.example.org", "A", "NOERROR", 0],
    ["fixed.shop.example.org", "A", "NOERROR", 0],
    ["second.example.org", "AAAA", "NOERROR", 1],
    ["nope.example.org", "A", "NXDOMAIN", 0],
    [`below.${HOST}`, "A", "NXDOMAIN", 0],
    ["below.fixed.shop.example.org", "A", "NXDOMAIN", 0],
    ["dangling.example.org", "A", "NXDOMAIN", 1],
  ])("%s %s gets %s and the SOA", async ([name, type, rcode, aliases]) => {
    const reply = await server.ask(name, type);
    expect(reply).toMatchObject({ rcode, flag_aa: true, authorities: [{ name: "example.org", type: "SOA", ttl: 45 }] });
    expect(reply.answers).toHaveLength(aliases);
  });

  test.for([
    ["example.net", "A"],
    ["notexample.org", "A"],
    ["org", "NS"],
    [".", "NS"],
    ["example.org", "AXFR"],
  ])("%s %s is refused", async ([name, type]) => {
    expect(await server.ask(name, type)).toMatchObject({
      rcode: "REFUSED",
      flag_aa: false,
      answers: [],
      authorities: [],
    });
  });

  test("another class is refused", async () => {
    const questions = [{ name: HOST, type: "TXT", class: "CH" }];
    expect((await server.ask(HOST, "TXT", { questions })).rcode).toBe("REFUSED");
  });

  test("a label that holds a dot is not two labels", async () => {
    const [reply] = await exchange(endpoint, [
      hex("0001 0000 0001 0000 0000 0000 0b7777772e6578616d706c65 036f7267 00 0001 0001"),
    ]);
    expect(readReply(reply).rcode).toBe("REFUSED");
  });
});

describe("EDNS", () => {
  test("only the DO flag comes back, and no unknown option", async () => {
    const edns = { flags: DNSSEC_OK | 0x40, options: [{ code: 100, data: Buffer.from("hi") }] };
    expect((await server.ask(HOST, "A", { edns })).opt).toMatchObject({
      flags: DNSSEC_OK,
      options: [],
      udpPayloadSize: 1232,
    });
  });

  test("a later version gets BADVERS", async () => {
    const reply = await server.ask(HOST, "A", { edns: { ednsVersion: 1 } });
    expect(reply).toMatchObject({ rcode: "NOERROR", answers: [], opt: { extendedRcode: 1, ednsVersion: 0 } });
  });

  test.for([
    ["_acme.deep.down.example.org", undefined, true],
    ["_acme.deep.down.example.org", 600, true],
    ["_acme.deep.down.example.org", 700, false],
    ["big.example.org", 4096, true],
    [HOST, 1, false],
  ])("%s with room for %s bytes is truncated: %s", async ([name, udpPayloadSize, truncated]) => {
    const reply = await server.ask(name, "TXT", { edns: udpPayloadSize && { udpPayloadSize } });
    expect([reply.flag_tc, reply.answers.length, reply.opt !== undefined]).toEqual([
      truncated,
      truncated ? 0 : 1,
      !!udpPayloadSize,
    ]);
  });

  test.for([
    [HOST, "198.51.100.0/22", 1],
    ["origin.example.org", "2001:db8:1200::/40", 2],
    ["nope.example.org", "198.51.100.0/24", 1],
  ])("a subnet comes back with scope 0 where it makes no difference: %s", async ([name, subnet, family]) => {
    const [ip, bits] = subnet.split("/");
    const reply = await server.ask(name, "A", { subnet });
    expect(reply.subnet).toMatchObject({ family, ip, sourcePrefixLength: Number(bits), scopePrefixLength: 0 });
  });
});

describe("malformed packets", () => {
  test.for([
    ["no question", hex("0001 0000 0000 0000 0000 0000")],
    ["two questions", hex(`0001 0000 0002 0000 0000 0000 ${QUESTION} ${QUESTION}`)],
    ["a question that is cut", hex(`0001 0000 0001 0000 0000 0000 ${QUESTION}`).subarray(0, -1)],
    ["a pointer to itself", hex("0001 0000 0001 0000 0000 0000 c00c 0001 0001")],
    ["a name of 257 bytes", hex(`0001 0000 0001 0000 0000 0000 ${`3f${"61".repeat(63)}`.repeat(4)} 00 0001 0001`)],
    ["a missing record", hex(`0001 0000 0001 ffff 0000 0000 ${QUESTION}`)],
    ["bytes left over", hex(`0001 0000 0001 0000 0000 0000 ${QUESTION} 00`)],
    ["two OPTs", hex(`0001 0000 0001 0000 0000 0002 ${QUESTION} ${"00 0029 04d0 00000000 0000".repeat(2)}`)],
    ["an OPT with a name", hex(`0001 0000 0001 0000 0000 0001 ${QUESTION} c00c 0029 04d0 00000000 0000`)],
    ["an option that overruns", withOptions("000a 0009 00")],
    ["half an option", withOptions("000a")],
    ["a subnet of no known family", withOptions("0008 0007 0003 1800 c63364")],
    ["a subnet with bits past its length", withOptions("0008 0007 0001 1600 c63365")],
    ["a subnet with too many bytes", withOptions("0008 0008 0001 1800 c6336400")],
    ["a subnet longer than its family", withOptions("0008 0009 0001 2100 c633640000")],
    ["a subnet with a scope", withOptions("0008 0007 0001 1818 c63364")],
    ["two subnets", withOptions("0008 0007 0001 1800 c63364".repeat(2))],
  ])("%s gets FORMERR", async ([, packet]) => {
    expect(readReply((await exchange(endpoint, [packet]))[0])).toMatchObject({ id: 1, rcode: "FORMERR", answers: [] });
  });

  test("an unknown opcode gets NOTIMP", async () => {
    expect((await exchange(endpoint, [hex("0001 7800 0000 0000 0000 0000")]))[0]).toEqual(
      hex("0001 f804 0000 0000 0000 0000"),
    );
  });

  test("a response or a scrap gets silence", async () => {
    const packets = [hex(`0001 8000 0001 0000 0000 0000 ${QUESTION}`), hex("0002 0000 0001"), Buffer.alloc(0), LAST];
    expect((await exchange(endpoint, packets)).map((reply) => readReply(reply).id)).toEqual([4711]);
    expect(await server.metrics.metrics()).toContain("spindrift_dns_ignored_total 3");
  });

  test("damaged queries get a sound reply or none", async () => {
    const seeds = [
      queryPacket(HOST, "A", { subnet: "2001:db8::/56" }),
      queryPacket("alias.example.org", "AAAA", { subnet: "10.1.0.0/16" }),
    ];
    const damaged = fc
      .tuple(
        fc.constantFrom(...seeds),
        fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 4 }),
        fc.nat(300),
      )
      .map(([seed, edits, length]) => {
        const packet = Buffer.from(seed);
        for (const [at, byte] of edits) packet[at % packet.length] = byte;
        return packet.fill(0, 0, 2).subarray(0, length);
      });
    const rcodes = new Set();
    const { seed: first, numRuns: rounds } = effort(60, 0);
    for (let seed = first; seed < first + rounds; seed++) {
      const replies = await exchange(endpoint, [...fc.sample(damaged, { seed, numRuns: 50 }), LAST]);
      for (const reply of replies) rcodes.add(readReply(reply).rcode);
      expect(readReply(replies.at(-1)).data).toEqual(["192.0.2.1"]);
    }
    expect([...rcodes].sort()).toEqual(["FORMERR", "NOERROR", "NOTIMP", "NXDOMAIN", "REFUSED"]);
  });
});

describe("TCP", () => {
  test("carries several queries, in any fragments, and answers of any size", async () => {
    const stream = Buffer.concat(
      [HOST, "big.example.org", "nope.example.org"].map((name, id) => framed(queryPacket(name, "TXT", { id }))),
    );
    for (const pieces of [[stream], [...stream].map((byte) => Buffer.of(byte))]) {
      const replies = await askByTcp(endpoint, pieces);
      expect(replies.map(({ id, rcode, flag_tc }) => [id, rcode, flag_tc])).toEqual([
        [0, "NOERROR", false],
        [1, "NOERROR", false],
        [2, "NXDOMAIN", false],
      ]);
      expect(Buffer.concat(replies[1].data[0]).toString()).toBe("x".repeat(1300));
    }
  });

  test("closes on what is no query, after answering what came before", async () => {
    const socket = connectTo(endpoint);
    socket.write(Buffer.concat([framed(LAST), hex("0000")]));
    expect(readReply(Buffer.concat(await socket.toArray()).subarray(2)).data).toEqual(["192.0.2.1"]);
  });

  test("closes a connection that never finishes a query", async () => {
    const listener = await listenTcp("127.0.0.1", 0, () => LAST, { idleMs: 20, connections: 9 });
    const socket = connectTo(`127.0.0.1:${listener.address.port}`).on("error", () => {});
    const trickle = setInterval(() => socket.write(hex("ff")), 5);
    await new Promise((closed) => socket.resume().on("close", closed));
    clearInterval(trickle);
    expect(socket.bytesRead).toBe(0);
    await listener.close();
  });

  test("makes room for a new connection by closing the idlest", async () => {
    const listener = await listenTcp("127.0.0.1", 0, () => LAST, { idleMs: 60_000, connections: 2 });
    const used = async (socket = connectTo(`127.0.0.1:${listener.address.port}`)) => {
      socket.write(framed(LAST));
      await once(socket, "data");
      return socket;
    };
    const [first, second] = [await used(), await used()];
    await used(first);
    await Promise.all([used(), once(second, "close")]);
    expect((await used(first)).destroyed).toBe(false);
    await listener.close();
  });

  test("stops answering a client that reads nothing", async () => {
    let answered = 0;
    const listener = await listenTcp("127.0.0.1", 0, () => (answered++, Buffer.alloc(60_000)), {
      idleMs: 300,
      connections: 9,
    });
    const socket = connectTo(`127.0.0.1:${listener.address.port}`).on("error", () => {});
    socket.write(Buffer.concat(Array(1500).fill(framed(LAST))));
    await expect.poll(() => answered, { timeout: 30_000 }).toBeGreaterThan(0);
    await listener.close();
    socket.destroy();
    expect(answered).toBeLessThan(750);
  });
});

describe("rate limit", () => {
  const limited = (rateLimit: object) => startRedirector({ targets: targets.specs, dns: { ...DNS, rateLimit } });
  /** How many queries got an answer, and how many were told to use TCP. */
  async function flood(redirector, names: string[], from?: string) {
    const packets = [...names.map((name, id) => queryPacket(name, "A", { id })), queryPacket("example.org", "SOA")];
    const replies = (await exchange(redirector.listeners().dns, packets, from)).slice(0, -1).map(readReply);
    return [replies.filter(({ flag_tc }) => !flag_tc).length, replies.filter(({ flag_tc }) => flag_tc).length];
  }
  const twenty = Array(20).fill(HOST);

  test("holds each network to its rate, and points some of the rest to TCP", async () => {
    await using redirector = await limited({ responsesPerSecond: 8, slip: 4 });
    expect(await flood(redirector, twenty)).toEqual([8, 3]);
    expect(await flood(redirector, twenty, "127.0.0.9")).toEqual([0, 5]);
    expect((await flood(redirector, twenty, "127.0.1.1"))[0]).toBe(8);
    expect((await askByTcp(redirector.listeners().dns, [framed(LAST)]))[0].data).toEqual(["192.0.2.1"]);
    redirector.clock.advance(0.5);
    expect((await flood(redirector, twenty))[0]).toBe(4);
    expect(await redirector.metrics.metrics()).toContain('spindrift_redirector_answers_total{target="a",kind="A"} 21');
  });

  test("counts made-up names as one", async () => {
    await using redirector = await limited({ responsesPerSecond: 8, slip: 0 });
    expect(
      await flood(
        redirector,
        twenty.map((_, i) => `n${i}.example.org`),
      ),
    ).toEqual([8, 0]);
    expect(await redirector.metrics.metrics()).toContain('spindrift_dns_limited_total{action="drop"} 12');
  });

  test.for([{ responsesPerSecond: 0 }, { responsesPerSecond: 1, exempt: ["127.0.0.0/30"] }])(
    "is off with %j",
    async (rateLimit) => {
      await using redirector = await limited(rateLimit);
      expect(await flood(redirector, twenty)).toEqual([20, 0]);
    },
  );
});

describe("edits", () => {
  test("records change on the same port, and a port that is taken changes nothing", async () => {
    await using taken = createServer();
    await once(taken.listen(0, "127.0.0.1"), "listening");
    const host = { portFor: (_name, declared) => declared };
    await using redirector = await startRedirector({ targets: targets.specs, dns: { ...DNS, port: 0 } }, { host });
    const before = redirector.listeners().dns;
    await redirector.edit({ dns: { ...DNS, port: 0, records } });
    const refused = redirector.edit({ dns: { ...DNS, port: taken.address().port } });
    await expect(refused).rejects.toThrow(/spec.dns.port is \d+, which cannot be bound \(EADDRINUSE\)/);
    expect((await ask(before, "origin.example.org", "AAAA")).data).toEqual(["2001:db8::200"]);
  });

  test("the zone is the first host unless it is given, and a name server with no address is reported", async () => {
    await using redirector = await startRedirector({ targets: targets.specs, dns: { nameservers: [`ns.${HOST}`] } });
    expect((await redirector.ask(HOST, "SOA")).answers).toMatchObject([{ name: HOST, ttl: 30 }]);
    expect((await redirector.ask("example.org", "SOA")).rcode).toBe("REFUSED");
    expect(redirector.logs.filter(({ level }) => level === 40)).toMatchObject([{ nameserver: `ns.${HOST}` }]);
  });
});
