import { z } from "zod";
import { withRules } from "./rule.ts";

const DAY_MS = 86_400_000;
const DURATION_UNITS: [words: string, ms: number][] = [
  ["milliseconds?|ms", 1],
  ["seconds?|secs?|s", 1000],
  ["minutes?|mins?|m", 60_000],
  ["hours?|hrs?|h", 3_600_000],
  ["days?|d", DAY_MS],
  ["weeks?|w", 7 * DAY_MS],
  ["months?", 30 * DAY_MS],
  ["years?|y", 365 * DAY_MS],
];
const NUMBER = "[0-9]{1,15}(\\.[0-9]{1,9})?";
const DURATION = new RegExp(
  `^(never|${NUMBER}|(${NUMBER} ?(${DURATION_UNITS.map(([words]) => words).join("|")}) ?)+)$`,
);
const DURATION_UNIT_PATTERNS = DURATION_UNITS.map(([words, ms]) => ({ pattern: new RegExp(`^(${words})$`), ms }));

// A lone `m` is left out: Kubernetes reads `256m` as a quarter of one byte, which nobody means.
const SIZE = new RegExp(
  `^${NUMBER}([eE][0-9]{1,2}|[kMGTP]|[KMGTP]i| ?([kKmMgGtTpP]i?)?[bB]| ?(kilo|mega|giga|tera)?bytes?)?$`,
);

/** Inclusive, and spelt as users would. */
type Bounds = { min?: string | number; max?: string | number };

function numberOrText(pattern: RegExp, remedy: string): z.ZodType<string | number, string | number> {
  return z.union([z.int().min(0, remedy), z.string().max(64, remedy).regex(pattern, remedy)], remedy);
}

/** A span of time as users write it. Read it with {@link durationMs}. */
export const duration = numberOrText(
  DURATION,
  "write a duration such as 90s, 1h30m, 20 minutes, never, or a whole number of seconds",
).meta({ unit: "duration" });
export type Duration = z.infer<typeof duration>;

export function durationIn({ min = 0, max = "never" }: Bounds, message: string): typeof duration {
  const isValid = (value: Duration) => durationMs(value) >= durationMs(min) && durationMs(value) <= durationMs(max);
  return withRules(duration, { isValid, message });
}

export const timeout = durationIn({ min: "1ms" }, "write a duration above zero, or never");

/** A number of bytes as users write it. Read it with {@link sizeBytes}. */
export const size = numberOrText(SIZE, "write a size such as 256Mi, 10Gi, 64mb, or a whole number of bytes").meta({
  unit: "size",
});
export type Size = z.infer<typeof size>;

export function sizeIn({ min = 0, max }: Bounds, message: string): typeof size {
  const isValid = (value: Size) => sizeBytes(value) >= sizeBytes(min) && sizeBytes(value) <= sizeBytes(max ?? value);
  return withRules(size, { isValid, message });
}

/** `never` is Infinity, so pass the result through {@link timerMs} before it reaches a timer. */
export function durationMs(value: Duration): number {
  if (value === "never") return Infinity;
  if (Number.isFinite(Number(value))) return Number(value) * 1000;
  let total = 0;
  for (const [, amount, word = ""] of String(value).matchAll(/([0-9.]+) ?([a-z]+)/g)) {
    total += Number(amount) * (DURATION_UNIT_PATTERNS.find(({ pattern }) => pattern.test(word))?.ms ?? NaN);
  }
  return total;
}

/** Node fires a timer at once if its delay does not fit 31 bits. */
export function timerMs(ms: number): number {
  return Math.min(ms, 2 ** 31 - 1);
}

/** Kubernetes suffixes keep their meaning (`1M` is a million); words such as `MB` are binary, as in Squid. */
export function sizeBytes(value: Size): number {
  if (Number.isFinite(Number(value))) return Math.ceil(Number(value));
  const [, amount, unit = ""] = /^([0-9.]+) ?(.*)$/.exec(String(value)) ?? [];
  const power = "bkmgtp".indexOf(unit.charAt(0).toLowerCase());
  return Math.ceil(Number(amount) * (unit.length === 1 ? 1000 : 1024) ** power);
}
