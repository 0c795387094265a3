import fc from "fast-check";

/** For fast-check. `FUZZ_SEED` picks other cases, and `FUZZ_SCALE` multiplies their number. */
export function effort(numRuns: number, seed = 1) {
  const { FUZZ_SEED = seed, FUZZ_SCALE = 1 } = process.env;
  return { seed: Number(FUZZ_SEED), numRuns: Math.ceil(numRuns * Number(FUZZ_SCALE)) };
}

const TOKENS = [..."\0\t\n\r \"',;:=%\\/.-*$<>&[]{}0", "\r\n", "\xff", "\xc3", "9".repeat(20), "__proto__"];
const offset = fc.noBias(fc.nat());
const insertion = fc.oneof(fc.constantFrom("", ...TOKENS), fc.nat(255).map(String.fromCharCode));
const splices = fc.array(fc.tuple(offset, fc.constantFrom(0, 1, 1, 2, 9), insertion), { minLength: 1, maxLength: 3 });

/** One of the samples, a character to a byte, with a few pieces added, changed or removed. */
export function damagedText(...samples: string[]) {
  return fc.tuple(fc.constantFrom(...samples), splices).map(([sample, edits]) =>
    edits.reduce((text, [where, length, added]) => {
      const at = where % (text.length + 1);
      return text.slice(0, at) + added + text.slice(at + length);
    }, sample),
  );
}

export function damagedBytes(...samples: (Buffer | string)[]) {
  const texts = samples.map((sample) => Buffer.from(sample).toString("latin1"));
  return damagedText(...texts).map((text) => Buffer.from(text, "latin1"));
}

/** What a field's value can be, once a head has been read. */
export const damagedField = (...samples: string[]) =>
  damagedText(...samples).map((text) => text.replace(/[\0\r\n]/g, "").replace(/^[ \t]+|[ \t]+$/g, ""));

const ODD_VALUES = [undefined, null, true, -1, 0, 0.5, 2 ** 53, 1e300, "", "x", "a/b", "__proto__", [], [null], {}];

/** One of the samples, as JSON gives it back after one value in it has been swapped for an odd one. */
export function damagedJson(...samples: object[]) {
  return fc.tuple(fc.constantFrom(...samples), offset, fc.constantFrom(...ODD_VALUES)).map(([sample, where, odd]) => {
    let count = 0;
    JSON.stringify(sample, (_, value) => (count++, value));
    let left = 1 + (where % (count - 1));
    return JSON.parse(JSON.stringify(sample, (_, value) => (left-- === 0 ? odd : value)));
  });
}

export const cuts = fc.array(offset, { maxLength: 5 });

export function cutUp(bytes: Buffer, where: number[]) {
  const ends = [...where.map((at) => at % (bytes.length + 1)).toSorted((a, b) => a - b), bytes.length];
  return ends.map((end, index) => bytes.subarray(ends[index - 1] ?? 0, end)).filter(({ length }) => length > 0);
}
