import fc from "fast-check";
import { expect, test } from "vitest";
import { ageFieldMs, directiveMs, instructionsOf, parseCacheControl } from "../../sidecar/cache/directives.ts";
import { Fields } from "../../sidecar/http/fields.ts";
import { effort } from "../fuzz/damage.ts";

test.each([
  ["max-age=60", 60],
  ["MaX-aGe=060", 60],
  ['max-age="60"', 60],
  ["max-age=60, max-age=5", 60],
  ['note="max-age=5, x", max-age=60', 60],
  ["max-age=99999999999", 2 ** 31],
  ["max-age=-5", 0],
  ["max-age=5.5", 0],
  ["max-age=5s", 0],
  ["max-age = 5", 0],
  ["max-age='5'", 0],
  ["max-age", 0],
])("the max-age of `%s` is %i", (value, seconds) => {
  expect(directiveMs(parseCacheControl(value), "max-age")).toBe(seconds * 1000);
});

test.each([
  "private",
  "PRIVATE",
  "private; max-age=60",
  "max-age=60; private",
  'private="x", private',
  'private=""',
  'note="never closed, private',
])("`%s` is private as a whole", (value) => {
  expect(parseCacheControl(value).get("private")).toBe("");
});

test("a directive inside a quoted string is no directive", () => {
  expect([...parseCacheControl('note="a, private, \\" no-store"').keys()]).toEqual(["note"]);
});

test.each([
  ["7", 7],
  ["7, 100", 7],
  ["-7", 0],
  ["7.5", 0],
  ["soon", 0],
])("an Age of `%s` counts as %i", (value, seconds) => {
  expect(ageFieldMs(Fields.of({ Age: value }))).toBe(seconds * 1000);
});

test.each([
  [{ "CDN-Cache-Control": "max-age=5" }, { "max-age": "5" }],
  [{ "CDN-Cache-Control": "no-store=?0, max-age=5" }, { "max-age": "5" }],
  [{ "CDN-Cache-Control": 'max-age="5"' }, { "max-age": "" }],
  [{ "CDN-Cache-Control": "Max-Age=5" }, { "max-age": "60" }],
  [{ "CDN-Cache-Control": "" }, { "max-age": "60" }],
  [{ "CDN-Cache-Control": "max-age=5", "Surrogate-Control": "max-age=7" }, { "max-age": "5" }],
  [{ "Surrogate-Control": "max-age=7+30" }, { "max-age": "7", "stale-if-error": "30" }],
  [{ "Surrogate-Control": "no-store, max-age=7;spindrift" }, { "max-age": "7" }],
  [{ "Surrogate-Control": "max-age=7;another" }, { "max-age": "60" }],
  [{ "Surrogate-Control": 'content="ESI/1.0"' }, { "max-age": "60" }],
])("beside `Cache-Control: max-age=60`, %j gives %j", (fields, expected) => {
  const { directives } = instructionsOf(Fields.of({ "Cache-Control": "max-age=60", ...fields }));
  expect(Object.fromEntries(directives)).toEqual(expected);
});

test("no text around it hides `private` or breaks the parsers", () => {
  const noise = fc.string({ unit: fc.constantFrom(..."ab=;,\\ \t1+?é") });
  const property = fc.property(noise, noise, (before, after) => {
    const value = `${before},private,${after}`;
    expect(parseCacheControl(value).get("private")).toBe("");
    const { directives } = instructionsOf(
      Fields.of({ "Cache-Control": value, "Surrogate-Control": `max-age=9,${after}` }),
    );
    expect(directives.get("private")).toBe("");
  });
  fc.assert(property, effort(2000, 9111));
});
