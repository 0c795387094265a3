import { expect, test } from "vitest";
import { formatContentRange, formatRange, parseContentRange } from "../../sidecar/http/range.ts";
import { parseRange, parseRangeSpecs } from "../../sidecar/http/range.ts";

test.each([
  ["bytes=0-0", 100, "0-0"],
  ["BYTES=90-999999999999999999999999", 100, "90-99"],
  ["bytes=-500", 100, "0-99"],
  ["bytes=50-59, ,0-9,200-", 100, "50-59,0-9"],
  ["bytes=10-19,0-9,5-12,-1", 100, "0-19,99-99"],
  ["bytes=100-", 100, "unsatisfiable"],
  ["bytes=-0", 100, "unsatisfiable"],
  ["bytes=0-", 0, "unsatisfiable"],
  ["bytes=-1", 0, "ignore"],
  ["bytes=5-4", 100, "ignore"],
  ["bytes=1x-2", 100, "ignore"],
  ["bytes=0-1,-", 100, "ignore"],
  ["bytes=", 100, "ignore"],
  ["items=0-1", 100, "ignore"],
  [`bytes=${"0-0,".repeat(17)}`, 100, "ignore"],
  [undefined, 100, "ignore"],
])("%s of %i bytes gives %s", (value, length, expected) => {
  const choice = parseRange(value, length);
  expect(Array.isArray(choice) ? choice.map(({ first, last }) => `${first}-${last}`).join() : choice).toBe(expected);
});

test.each([
  ["bytes=5-9", { first: 5, last: 9 }],
  ["bytes=5-", { first: 5, last: Infinity }],
  ["bytes=-5", { suffix: 5 }],
])("%s is read and written without a length", (value, spec) => {
  expect([parseRangeSpecs(value), formatRange(spec)]).toEqual([[spec], value]);
});

test.each([
  ["bytes 0-9/10", { range: { first: 0, last: 9 }, length: 10 }],
  ["bytes 0-9/*", { range: { first: 0, last: 9 } }],
  ["bytes */10", { length: 10 }],
])("the Content-Range %s is read and written", (value, parsed) => {
  expect([parseContentRange(value), formatContentRange(parsed)]).toEqual([parsed, value]);
});

test.each(["bytes 0-10/10", "bytes 5-4/10", "bytes */*", "items 0-1/2", "bytes=0-1/2", undefined])(
  "%s is no Content-Range",
  (value) => expect(parseContentRange(value)).toBeUndefined(),
);
