import fc from "fast-check";
import { expect, test } from "vitest";
import { hopsFrom, LinkSet, UNREACHABLE } from "../../sidecar/redirect/routing/graph.ts";
import { PrefixList } from "../../sidecar/redirect/routing/prefix-list.ts";
import { findRange, subnetScopeOf } from "../../sidecar/redirect/routing/ranges.ts";

/** Nine bits vary, from the bit `skipped` on, so that every address can be tried. The bits before are all `fill`. */
test.for([
  [4, 0, 0],
  [4, 23, 1],
  [6, 0, 0],
  [6, 28, 1],
  [6, 60, 0],
  [6, 119, 1],
])("IPv%i after %i bits of %i: the longest prefix wins, with the widest true scope", ([family, skipped, fill]) => {
  const wordsOf = (n: number) =>
    (String(fill).repeat(skipped) + n.toString(2).padStart(9, "0"))
      .padEnd(family === 4 ? 32 : 128, "0")
      .match(/.{32}/g)
      .map((word) => parseInt(word, 2) | 0);
  const prefix = fc.record({
    start: fc.nat(511),
    bits: fc.integer({ min: 1, max: 9 }),
    value: fc.integer({ min: 1, max: 3 }),
  });
  const property = fc.property(fc.array(prefix, { maxLength: 12 }), (prefixes) => {
    const list = new PrefixList();
    for (const { start, bits, value } of prefixes)
      list.add({ family, words: wordsOf(start), bits: skipped + bits }, value);
    const ranges = list.flatten()[family];

    const byLength = prefixes.toSorted((a, b) => a.bits - b.bits);
    const values = Array.from(
      { length: 512 },
      (_, n) => byLength.findLast(({ start, bits }) => (start ^ n) >> (9 - bits) === 0)?.value ?? 0,
    );
    const isUniform = (n: number, bits: number) => {
      const first = (n >> (9 - bits)) << (9 - bits);
      return values.slice(first, first + (512 >> bits)).every((value) => value === values[n]);
    };
    const expected = values.map((value, n) => [
      value,
      [0, 1, 2, 3, 4, 5, 6, 7, 8, 9].find((bits) => isUniform(n, bits)),
    ]);
    const found = values.map((_, n) => {
      const range = findRange(ranges, wordsOf(n));
      return [ranges.values[range], Math.max(0, subnetScopeOf(ranges, range, wordsOf(n)) - skipped)];
    });
    expect(found.join(" ")).toBe(expected.join(" "));
  });
  fc.assert(property, { seed: 1, numRuns: 40 });
});

test("distance is the fewest links, in either direction, however often each is given", () => {
  const side = 40;
  const links = new LinkSet();
  for (let node = 0; node < side * side; node++) {
    for (const next of [node % side > 0 ? node - 1 : node, node >= side ? node - side : node]) {
      links.add(node, next);
      links.add(next, node);
    }
  }
  expect(links.size).toBe(2 * side * (side - 1));
  const acrossTheGrid = Array.from({ length: side * side }, (_, node) => (node % side) + Math.floor(node / side));
  expect([...hopsFrom(links.toGraph(side * side + 1), 0)]).toEqual([...acrossTheGrid, UNREACHABLE]);
});
