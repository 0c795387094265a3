import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { compileCarp } from "../../sidecar/hierarchy/carp.ts";
import { QUERY_PROTOCOLS } from "../../sidecar/hierarchy/protocols.ts";
import { Fields } from "../../sidecar/http/fields.ts";

const hex = (text: string) => Buffer.from(text.replaceAll(" ", ""), "hex");
const URL_HEX = Buffer.from("http://a/").toString("hex");

test("ICP is laid out as RFC 2186 says", () => {
  const query = hex(`01 02 0022 00000007 00000000 00000000 00000000 00000000 ${URL_HEX} 00`);
  expect(QUERY_PROTOCOLS.Icp.writeQuery(7, { url: "http://a/", headers: undefined })).toEqual(query);
  expect(QUERY_PROTOCOLS.Icp.readQuery(query).reply(true)).toEqual(
    hex(`02 02 001e 00000007 ${"00".repeat(12)} ${URL_HEX} 00`),
  );
});

test.each([
  ["RFC 2756's order", "0001", "1002", "1101"],
  ["Squid 2's order", "0000", "0140", "1180"],
])("an HTCP query in %s is answered in the same", (_order, version, asked, answered) => {
  const query = hex(`0022 ${version} 001c ${asked} 00000007 0003 474554 0009 ${URL_HEX} 0000 0000 0002`);
  const reply = hex(`0014 ${version} 000e ${answered} 00000007 0000 0000 0000 0002`);
  expect(QUERY_PROTOCOLS.Htcp.readQuery(query).reply(false)).toEqual(reply);
});

describe.each(["Icp", "Htcp"] as const)("%s", (name) => {
  const protocol = QUERY_PROTOCOLS[name];
  const options = { seed: 2186, numRuns: 3000 };
  const id = fc.nat(2 ** 31 - 1);
  const url = fc.stringMatching(/^[!-~]{0,300}$/);

  test("what is written is read back", () => {
    const property = fc.property(id, url, fc.boolean(), (number, text, isHit) => {
      const query = protocol.readQuery(protocol.writeQuery(number, { url: text, headers: undefined }));
      expect([query.url, protocol.readReply(query.reply(isHit))]).toEqual([text, { id: number, isHit }]);
    });
    fc.assert(property, { ...options, numRuns: 300 });
  });

  test("no damage makes a reader throw, a header unsafe, or a reply that is larger or is answered in turn", () => {
    const whole = protocol.writeQuery(7, { url: "http://a/b", headers: Fields.of({ Accept: "*/*", "X-A": "b" }) });
    const edits = fc.array(fc.tuple(fc.nat(whole.length - 1), fc.oneof(fc.nat(255), fc.nat(13))), { maxLength: 4 });
    const damaged = fc.tuple(edits, fc.nat(4 * whole.length)).map(([changes, length]) => {
      const bytes = Buffer.from(whole);
      for (const [at, byte] of changes) bytes[at] = byte;
      return bytes.subarray(0, length);
    });
    let understood = 0;
    const property = fc.property(fc.oneof(damaged, fc.uint8Array({ maxLength: 64 }).map(Buffer.from)), (bytes) => {
      protocol.readReply(bytes);
      const query = protocol.readQuery(bytes);
      if (!query) return;
      understood++;
      expect(query.headers?.text ?? "").toMatch(/^([!-9;-~]+:[^\0\r\n]*\r\n)*$/);
      expect(query.reply(true).length).toBeLessThanOrEqual(bytes.length);
      expect(protocol.readQuery(query.reply(true))).toBeUndefined();
    });
    fc.assert(property, options);
    expect(understood).toBeGreaterThan(300);
  });
});

test("CARP shares URLs by weight, and a member's going moves only its own", () => {
  const members = [1, 2, 5].map((weight) => ({ name: `cache${weight}.example.org`, weight }));
  const owners = (among, carp = compileCarp(members)) =>
    Array.from({ length: 8000 }, (_, index) => {
      const scoreOf = carp(`http://example.org/page/${index}.html`);
      return among.toSorted((a, b) => scoreOf(b) - scoreOf(a))[0];
    });
  const before = owners(members);
  for (const member of members) {
    expect(before.filter((owner) => owner === member).length / 8000).toBeCloseTo(member.weight / 8, 1);
  }
  const moved = owners(members.slice(1)).flatMap((owner, index) => (owner === before[index] ? [] : before[index]));
  expect(new Set(moved)).toEqual(new Set([members[0]]));
});
