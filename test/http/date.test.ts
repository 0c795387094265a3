import fc from "fast-check";
import { expect, test } from "vitest";
import { formatHttpDate, parseHttpDate } from "../../sidecar/http/date.ts";

const NOW_MS = Date.parse("2026-06-01T00:00:00Z");

test.each([
  ["Sun, 06 Nov 1994 08:49:37 GMT", "1994-11-06T08:49:37Z"],
  ["Sunday, 06-Nov-94 08:49:37 GMT", "1994-11-06T08:49:37Z"],
  ["Sun Nov  6 08:49:37 1994", "1994-11-06T08:49:37Z"],
  ["SUN, 06 NOV 1994 08:49:37 gmt", "1994-11-06T08:49:37Z"],
  ["Sunday, 31-May-76 00:00:00 GMT", "2076-05-31T00:00:00Z"],
  ["Wednesday, 02-Jun-76 00:00:00 GMT", "1976-06-02T00:00:00Z"],
  ["Sat, 31 Dec 2016 23:59:60 GMT", "2017-01-01T00:00:00Z"],
  ["Mon, 01 Jan 0001 00:00:00 GMT", "0001-01-01T00:00:00Z"],
])("%s is %s", (text, instant) => {
  expect(parseHttpDate(text, NOW_MS)).toBe(Date.parse(instant));
});

test.each([
  undefined,
  "0",
  "1994-11-06T08:49:37Z",
  "Sun, 06 Nov 1994 08:49:37 UTC",
  "Sun, 06 Nov 94 08:49:37 GMT",
  "Sun 06 Nov 1994 08:49:37 GMT",
  "Sun, 06-Nov-1994 08:49:37 GMT",
  "Sun, 06 Nov 1994 8:49:37 GMT",
  "Sun, 06 Nov 1994 24:00:00 GMT",
  "Wed, 29 Feb 2023 00:00:00 GMT",
  "Sun, 06 Nov 1994 08:49:37 GMT, Sun, 06 Nov 1994 08:49:37 GMT",
])("%s is no HTTP date", (text) => {
  expect(parseHttpDate(text, NOW_MS)).toBeUndefined();
});

test("every second survives being written and read", () => {
  const survives = (seconds) => expect(parseHttpDate(formatHttpDate(seconds * 1000))).toBe(seconds * 1000);
  fc.assert(
    fc.property(fc.integer({ min: 0, max: 2 ** 37 }), (seconds) => void survives(seconds)),
    { seed: 1 },
  );
});
