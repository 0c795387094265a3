import fc from "fast-check";
import { expect, test } from "vitest";
import {
  checkArguments,
  parseJsonBody,
  parseQueryString,
  formatQueryString,
} from "../../sidecar/database/arguments.ts";

const spell = (type: string, json: string) =>
  checkArguments([{ name: "a", type }], parseJsonBody(Buffer.from(`{"a":${json}}`))).get("a");

test.each([
  ["Integer", '"+007"', "7"],
  ["Integer", "18446744073709551615", "18446744073709551615"],
  ["Integer", '"-0"', "0"],
  ["Decimal", "0.10000000000000000001", "0.10000000000000000001"],
  ["Decimal", '"010.500"', "10.5"],
  ["Decimal", "100", "100"],
  ["Decimal", "-0.0", "0"],
  ["Boolean", "1", "true"],
  ["Boolean", "false", "false"],
  ["String", "1.50", "1.50"],
  ["String", '""', ""],
])("the %s %s is spelt %j", (type, json, spelt) => {
  expect(spell(type, json)).toBe(spelt);
});

test.each([
  ["Integer", '"1 OR 1=1"'],
  ["Integer", "1.5"],
  ["Integer", '""'],
  ["Integer", "18446744073709551616"],
  ["Decimal", "1e3"],
  ["Decimal", '"1,5"'],
  ["Boolean", '"yes"'],
  ["String", '{"b":1}'],
  ["String", "[1]"],
  ["String", '"\\ud800"'],
  ["String", "null"],
])("a %s cannot be %s", (type, json) => {
  expect(() => spell(type, json)).toThrow("The argument a ");
});

test("a JSON body may start with a byte-order mark", () => {
  expect(parseJsonBody(Buffer.from('\ufeff{"a":"é"}\r\n'))).toEqual([["a", "é"]]);
});

test("any arguments come back from their query, so two calls with one key are the same call", () => {
  const parameters = ["a", "b"].map((name) => ({ name, type: "String", optional: true }));
  const value = fc.option(fc.oneof(fc.string({ unit: "binary" }), fc.constantFrom("", "1&b=2", "+ %41", "\ufeffa")));
  const holds = (a, b) => {
    const values = new Map(Object.entries({ a, b }));
    expect(checkArguments(parameters, parseQueryString(formatQueryString(values).slice(1)))).toEqual(values);
  };
  fc.assert(fc.property(value, value, holds), { seed: 1, numRuns: 500 });
});
