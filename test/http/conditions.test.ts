import { expect, test } from "vitest";
import { entityTags, ifRangeHolds, isNotModified, preconditionFails } from "../../sidecar/http/conditions.ts";
import { strongMatch, validatorsOf, weakMatch } from "../../sidecar/http/conditions.ts";
import { Fields } from "../../sidecar/http/fields.ts";

const at = (second) => `Wed, 01 Jan 2020 00:00:0${second} GMT`;

test.each([
  ['W/"1"', 'W/"1"', false, true],
  ['W/"1"', 'W/"2"', false, false],
  ['W/"1"', '"1"', false, true],
  ['"1"', '"1"', true, true],
  [undefined, undefined, false, false],
])("%s and %s match strongly: %s, weakly: %s", (one, other, strongly, weakly) => {
  expect([strongMatch(one, other), weakMatch(one, other)]).toEqual([strongly, weakly]);
});

test("a tag may hold a comma or a backslash", () => {
  expect(entityTags('"a,b" , W/"c\\",,bare,""')).toEqual(['"a,b"', 'W/"c\\"', "bare", '""']);
});

test("a representation with no validators meets only *", () => {
  const none = validatorsOf(Fields.none);
  const asks = [{ "If-None-Match": "*" }, { "If-None-Match": '""' }, { "If-Modified-Since": at(0) }];
  expect(asks.map((ask) => isNotModified(Fields.of(ask), none))).toEqual([true, false, false]);
  const demands = [{ "If-Match": "*" }, { "If-Match": '""' }, { "If-Unmodified-Since": at(0) }];
  expect(demands.map((demand) => preconditionFails(Fields.of(demand), none))).toEqual([false, true, false]);
});

test.each([
  [at(1), at(2), true],
  [at(1), at(1), false],
  [at(2), at(5), false],
])("If-Range: %s, for a response of %s that changed at second 1, holds: %s", (value, date, holds) => {
  const validators = validatorsOf(Fields.of({ "Last-Modified": at(1), Date: date }));
  expect(ifRangeHolds(Fields.of({ "If-Range": value }), validators)).toBe(holds);
});
