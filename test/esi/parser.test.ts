import fc from "fast-check";
import { expect, test } from "vitest";
import { MAX_TAG_BYTES, EsiParser } from "../../sidecar/esi/parser.ts";

/** The text, with `{src|alt|continues}` for an include, `{!}` for what is malformed and `{?name}` for what is unknown. */
function read(template: string, cuts: number[] = []) {
  const bytes = Buffer.from(template, "latin1");
  const ends = [...cuts.map((cut) => cut % (bytes.length + 1)).toSorted((a, b) => a - b), bytes.length];
  const parser = new EsiParser();
  const tokens = ends.flatMap((end, index) => parser.push(bytes.subarray(ends[index - 1] ?? 0, end)));
  return [...tokens, ...parser.push(Buffer.alloc(0), true)].map(spell).join("");
}

function spell(token) {
  if (Buffer.isBuffer(token)) return token.toString("latin1");
  if (token.is === "include")
    return `{${[token.src, token.alt, token.continues].filter((x) => x !== undefined).join("|")}}`;
  return token.is === "malformed" ? "{!}" : `{?${token.name}}`;
}

const WELL_FORMED = [
  ['a<esi:include src="/x"/>b', "a{/x}b"],
  ["<esi:include\r\n\tsrc = '/x' alt=\"/y\" onerror='continue' ></esi:include>", "{/x|/y|true}"],
  ['<esi:include src="/x" onerror="abort" ttl="5"/>', "{/x|false}"],
  ['<esi:include src="/x?a=1&amp;b=&#39;&#x41;&c=>"/>', "{/x?a=1&b='A&c=>}"],
  ['<esi:include src="/\xc3\xa0"/>', "{/%C3%A0}"],
  ['a<esi:remove>b<esi:include src="/x"/></esi:remove>c', "ac"],
  ['a<esi:remove/>b<esi:comment text="c > d"/>e', "abe"],
  ['<!--esi <p><esi:include src="/x"/></p>--> -->', " <p>{/x}</p> -->"],
  ["<!--esi a <!-- b --> c-->", " a <!-- b --> c"],
  ['<!-- <esi:include src="/x"/> -->', '<!-- <esi:include src="/x"/> -->'],
  ['<![CDATA[<esi:include src="/x"/>]]>', '<![CDATA[<esi:include src="/x"/>]]>'],
  ['<!--><esi:include src="/x"/>', "<!-->{/x}"],
  ["<!--esimated-->", "<!--esimated-->"],
  ["<esi:vars>$(HTTP_HOST)</esi:vars>", "{?vars}<esi:vars>$(HTTP_HOST)</esi:vars>"],
  ["\xff\x00 1 < 2 <es ", "\xff\x00 1 < 2 <es "],
];

test.each([
  ...WELL_FORMED,
  ["a<esi:include/>b", "a{!}b"],
  ["<esi:include src=/x />", "{!}"],
  ['<esi:include src="/x" src="/y"/>', "{!}"],
  ['<esi:include src="/x" <p>', "{!}<p>"],
  ['a<esi:include src="/x"', "a{!}"],
  ["a<esi:remove>b", "a{!}"],
  ["a<!--es", "a<!--es"],
])("%j reads as %j, whole and a byte at a time", (template, expected) => {
  expect(read(template)).toBe(expected);
  expect(read(template, [...Array(template.length).keys()])).toBe(expected);
});

test("text is given as it comes, and a tag that never ends is not held without bound", () => {
  const parser = new EsiParser();
  expect(parser.push(Buffer.from("<p>one</p><es")).map(spell)).toEqual(["<p>one</p>"]);
  expect(parser.push(Buffer.from('i:include src="'))).toEqual([]);
  expect(parser.push(Buffer.alloc(MAX_TAG_BYTES, "x")).map(spell)[0]).toBe("{!}");
});

const cuts = fc.array(fc.nat(), { maxLength: 12 });

test("any run of well-formed markup reads as its pieces do, wherever it is cut", () => {
  const pieces = fc.array(fc.constantFrom(...WELL_FORMED), { maxLength: 10 });
  const holds = (chosen, at) =>
    void expect(read(chosen.map(([text]) => text).join(""), at)).toBe(chosen.map(([, text]) => text).join(""));
  fc.assert(fc.property(pieces, cuts, holds), { seed: 1, numRuns: 1000 });
});

test("any jumble of markup reads the same wherever it is cut", () => {
  const scraps = "<esi:|</esi:|include|remove|comment|<!--|esi|-->|<![CDATA[|]]>|<|>|/|-| |\"|'| src=|a|\xe9".split(
    "|",
  );
  const whole = [
    "<esi:include",
    "<esi:remove>",
    "</esi:remove>",
    "<!--esi",
    ' src="/a"/>',
    "x".repeat(MAX_TAG_BYTES / 2),
  ];
  const jumble = fc.array(fc.constantFrom(...scraps, ...whole), { maxLength: 30, size: "max" });
  const holds = (chosen, at) => void expect(read(chosen.join(""), at)).toBe(read(chosen.join("")));
  fc.assert(fc.property(jumble, cuts, holds), { seed: 1, numRuns: 5000 });
});
