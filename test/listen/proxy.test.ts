import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { crc32c, readProxyHeader } from "../../sidecar/listen/proxy-protocol.ts";
import { effort } from "../fuzz/damage.ts";
import { endsText, hex, tlv, VERSION_1, version2 } from "./proxy-headers.ts";
import { breathe, get, startServer, stopTime } from "./rig.ts";
import { until } from "../harness/until.ts";

const listener = { proxyProtocol: { from: ["127.0.0.0/8"] } };
const SIGNATURE = "0d0a0d0a000d0a515549540a";
const NLB_CHECK = Buffer.concat([hex(`${SIGNATURE} 20110054 030004bce5951f 04004a`), Buffer.alloc(74)]);
const USUAL = "192.0.2.7 50123 198.51.100.1 443";
const OWN = expect.stringMatching(/^127\.0\.0\.1 \d+ 127\.0\.0\.1 \d+$/);
const withByte = (bytes: Buffer, at: number, value: number) => Buffer.from(bytes).fill(value, at, at + 1);

describe("on a listener", () => {
  test.each([
    ["v1", VERSION_1, USUAL],
    ["v1 for IPv6", "PROXY TCP6 2001:DB8:0::7 ::1 0 65535\r\n", "2001:db8::7 0 ::1 65535"],
    ["v1 UNKNOWN", "PROXY UNKNOWN whatever follows\r\n", OWN],
    ["v2", version2(), USUAL],
    ["v2 with mapped addresses", version2({ client: "::ffff:c000:207", server: "::ffff:c633:6401" }), USUAL],
    [
      "v2 with TLVs and a checksum",
      version2({ tlvs: [tlv(2, Buffer.from("a.test")), tlv(0xea, hex("01"))], checksum: true }),
      USUAL,
    ],
    ["an NLB's health check", NLB_CHECK, OWN],
  ])("%s is read, whole or a byte at a time", async (_, header, ends) => {
    await using rig = await startServer({ listener });
    const bytes = Buffer.concat([Buffer.from(header), Buffer.from(get("/"))]);
    expect((await (await rig.dial()).ask(bytes)).body).toBe("GET /");
    const slow = await rig.dial();
    for (const byte of bytes) await (slow.send(Buffer.of(byte)), breathe(1));
    expect((await slow.response()).body).toBe("GET /");
    expect(rig.requests.map(({ connection }) => endsText(connection.ends))).toEqual([ends, ends]);
    expect(rig.requests[0].head.lane).toBe("fast");
  });

  test("the largest header is taken, and a second one is not", async () => {
    await using rig = await startServer({ listener });
    const client = await rig.dial(version2({ tlvs: [tlv(0x20, Buffer.alloc(65_535 - 22))], checksum: true }));
    expect((await client.ask(get("/"))).status).toBe(200);
    expect((await client.ask(VERSION_1 + get("/"))).status).toBe(400);
  });

  test.each([
    ["no header", get("/"), "proxy-missing"],
    ["a family that does not fit", "PROXY TCP4 ::1 ::1 1 2\r\n", "proxy-malformed"],
    ["a leading zero in a port", "PROXY TCP4 192.0.2.7 192.0.2.8 01 2\r\n", "proxy-malformed"],
    ["a leading zero in an address", "PROXY TCP4 192.0.2.07 192.0.2.8 1 2\r\n", "proxy-malformed"],
    ["a port too high", "PROXY TCP4 192.0.2.7 192.0.2.8 65536 2\r\n", "proxy-malformed"],
    ["a bare LF", "PROXY TCP4 192.0.2.7 192.0.2.8 1 2\n", "proxy-malformed"],
    ["a line of 108 bytes", `${"PROXY UNKNOWN ".padEnd(106, "x")}\r\n`, "proxy-malformed"],
    ["version 3", withByte(version2(), 12, 0x31), "proxy-malformed"],
    ["an unknown family", withByte(version2(), 13, 0x41), "proxy-malformed"],
    ["too short an address block", withByte(version2(), 13, 0x21), "proxy-malformed"],
    ["a TLV that overruns", version2({ tlvs: [hex("01 0005 00")] }), "proxy-malformed"],
    ["a wrong checksum", withByte(version2({ checksum: true }), 19, 8), "proxy-checksum"],
  ])("%s closes the connection, and is counted", async (_, header, reason) => {
    await using rig = await startServer({ listener });
    const client = (await rig.dial(header)).send(get("/"));
    await client.closed;
    expect([client.text, rig.refused()]).toEqual(["", { [reason]: 1 }]);
  });

  test("an untrusted sender is closed, and an edit can trust it", async () => {
    await using rig = await startServer({ listener: { proxyProtocol: { from: ["10.0.0.0/8"] } } });
    const client = await rig.dial(VERSION_1 + get("/"));
    await client.closed;
    expect([client.text, rig.refused()]).toEqual(["", { "proxy-untrusted": 1 }]);
    await rig.edit({ listener });
    expect((await (await rig.dial()).ask(VERSION_1 + get("/"))).status).toBe(200);
  });

  test("silence is closed, but never within 3 s", async () => {
    const pass = stopTime();
    await using rig = await startServer({ listener, limits: { headerTimeout: "1s" } });
    const client = await rig.dial();
    pass(2.9);
    expect(rig.refused()).toEqual({});
    pass(0.2);
    await client.closed;
    await until(() => rig.openCount() === 0);
    expect(rig.refused()).toEqual({ "proxy-timeout": 1 });
  });
});

describe("the parser", () => {
  const options = effort(2000, 20_130_107);
  const port = fc.integer({ min: 0, max: 65_535 });
  const v4 = fc.ipV4();
  const v6 = fc
    .array(fc.integer({ min: 1, max: 0xffff }), { minLength: 8, maxLength: 8 })
    .map((parts) => parts.map((part) => part.toString(16)).join(":"));
  const tlvs = fc.array(
    fc.tuple(fc.integer({ min: 4, max: 255 }), fc.uint8Array()).map(([type, value]) => tlv(type, value)),
    { maxLength: 3 },
  );
  const valid = fc
    .tuple(
      fc.oneof(fc.tuple(v4, v4), fc.tuple(v6, v6)),
      fc.tuple(port, port),
      fc.option(fc.record({ tlvs, checksum: fc.boolean() }), { freq: 3 }),
    )
    .map(([[client, server], ports, v2]) => ({
      ends: `${client} ${ports[0]} ${server} ${ports[1]}`,
      bytes: v2
        ? version2({ client, server, ports, ...v2 })
        : Buffer.from(`PROXY TCP${client.includes(":") ? 6 : 4} ${client} ${server} ${ports.join(" ")}\r\n`),
    }));

  test("CRC32c gives the check values of RFC 3720 §B.4", () => {
    expect([crc32c(Buffer.alloc(32)), crc32c(Buffer.alloc(32, 0xff))]).toEqual([0x8a9136aa, 0x62a8ab43]);
  });

  test("reads any valid header, and nothing behind it", () => {
    fc.assert(
      fc.property(valid, fc.uint8Array(), ({ bytes, ends }, behind) => {
        const header = readProxyHeader(Buffer.concat([bytes, behind]));
        expect([header.state, header.bytes, endsText(header.ends)]).toEqual(["read", bytes.length, ends]);
      }),
      options,
    );
  });

  test("reads a damaged header alike, whole or in the pieces that it asks for", () => {
    const damage = fc.array(fc.tuple(fc.nat(), fc.integer({ min: 0, max: 255 })), { maxLength: 3 });
    const results = new Set();
    fc.assert(
      fc.property(valid, damage, fc.uint8Array(), ({ bytes }, changes, behind) => {
        const input = Buffer.concat([bytes, behind]);
        for (const [at, value] of changes) input[at % bytes.length] = value;
        let piecemeal = readProxyHeader(input.subarray(0, 1));
        for (let had = 1; piecemeal.state === "partial" && piecemeal.neededBytes <= input.length;) {
          if (piecemeal.neededBytes <= had) expect.fail("it waits for bytes that it has");
          had = piecemeal.neededBytes;
          piecemeal = readProxyHeader(input.subarray(0, had));
        }
        expect(piecemeal).toEqual(readProxyHeader(input));
        results.add(piecemeal.reason ?? piecemeal.state);
      }),
      options,
    );
    expect(results).toEqual(new Set(["read", "partial", "proxy-missing", "proxy-malformed", "proxy-checksum"]));
  });
});
