import fc from "fast-check";
import { expect, test } from "vitest";
import { compileGlobs } from "../../sidecar/http/match.ts";
import { compilePathIndex } from "../../sidecar/http/path-index.ts";

test("a path is spared the rules that start otherwise", () => {
  const rules = [["/api/v2/*"], ["/admin*", "/api/*"], undefined, ["*.php"], ["/api/v1/users"]];
  const rulesFor = compilePathIndex([0, 1, 2, 3, 4], rules);
  expect(["/api/v2/a", "/admin", "/images/a"].map(rulesFor)).toEqual([
    [0, 1, 2, 3],
    [1, 2, 3],
    [2, 3],
  ]);
});

test("every rule that matches stays, once and in its place", () => {
  const textOf = (...units: string[]) => fc.string({ unit: fc.constantFrom(...units), maxLength: 4 });
  const pieces = ["/", "a", "é", "/a-long-segment"];
  const globs = fc.option(fc.array(textOf(...pieces, "*"), { minLength: 1, maxLength: 3 }), { nil: undefined });
  const holds = fc.property(fc.array(globs), textOf(...pieces), (rules, path) => {
    const matching = (positions) => positions.filter((position) => compileGlobs(rules[position] ?? ["*"])(path));
    const all = [...rules.keys()];
    expect(matching(compilePathIndex(all, rules)(path))).toEqual(matching(all));
  });
  fc.assert(holds, { seed: 1, numRuns: 2000 });
});
