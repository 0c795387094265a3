import { ImportError } from "./report.ts";

export const KIB = 1024;
export const MIB = 1024 * KIB;
export const DAY_SECONDS = 86_400;

type Units = [spellings: RegExp, factor: number][];

const BYTES: Units = [
  [/^(b|bytes?)$/, 1],
  [/^(k|kb|kbytes?|kilobytes?)$/, KIB],
  [/^(m|mb|mbytes?|megabytes?)$/, MIB],
  [/^(g|gb|gbytes?|gigabytes?)$/, 1024 * MIB],
  [/^(t|tb|tbytes?|terabytes?)$/, MIB * MIB],
];

const SECONDS: Units = [
  [/^nanoseconds?$/, 1e-9],
  [/^(usecs?|microseconds?)$/, 1e-6],
  [/^(msecs?|milliseconds?)$/, 1e-3],
  [/^(s|secs?|seconds?)$/, 1],
  [/^(m|mins?|minute?s?)$/, 60],
  [/^(h|hours?)$/, 3600],
  [/^(d|days?)$/, DAY_SECONDS],
  [/^(w|weeks?)$/, 7 * DAY_SECONDS],
  [/^fortnights?$/, 14 * DAY_SECONDS],
  [/^months?$/, 30 * DAY_SECONDS],
  [/^years?$/, 365 * DAY_SECONDS],
  [/^decades?$/, 3650 * DAY_SECONDS],
];

/** Adds up terms such as `4 days 12 hours`. Only a number that stands alone may have no unit. */
function sum(args: string[], units: Units, bareFactor: number, example: string): number {
  const text = args.join(" ").trim().toLowerCase();
  let total = /^\d+(\.\d+)?$/.test(text) ? Number(text) * bareFactor : NaN;
  if (text.length < 100 && /^(\d+(\.\d+)? *[a-z]+ *)+$/.test(text)) {
    total = 0;
    for (const [, amount, unit] of text.matchAll(/([\d.]+) *([a-z]+)/g)) {
      total += Number(amount) * (units.find(([spellings]) => spellings.test(unit!))?.[1] ?? NaN);
    }
  }
  if (!(total < 1e15)) throw new ImportError(`its value is not ${example}`);
  return total;
}

export function parseBytes(args: string[], bareFactor = 1): number {
  return Math.ceil(sum(args, BYTES, bareFactor, "a size such as 64 MB"));
}

export function parseSeconds(args: string[], bareFactor = 1): number {
  return sum(args, SECONDS, bareFactor, "a time such as 20 minutes");
}

export function parseInteger(text: string | undefined, least: number, most: number, what = "its value"): number {
  const value = /^-?\d+$/.test(text ?? "") ? Number(text) : NaN;
  if (!(value >= least && value <= most))
    throw new ImportError(`${what} is not a whole number from ${least} to ${most}`);
  return value;
}

export function parsePort(text: string | undefined): number {
  return parseInteger(text, 1, 65_535, "its port");
}

// Readers of a directive's arguments, for ConfigBlock's `each` and `last`.
export const readSize = (args: string[]): string | number => asSize(parseBytes(args));
export const readDuration = (args: string[]): string => asDuration(parseSeconds(args));

export function integerIn(least: number, most: number): (args: string[]) => number {
  return ([text]) => parseInteger(text, least, most);
}

function inLargestUnit(amount: number, units: Record<string, number>): string | undefined {
  const fit = Object.entries(units).find(([, factor]) => amount > 0 && amount % factor === 0);
  return fit && `${amount / fit[1]}${fit[0]}`;
}

/** As a resource spells it. */
export function asSize(bytes: number): string | number {
  return inLargestUnit(bytes, { Ti: MIB * MIB, Gi: 1024 * MIB, Mi: MIB, Ki: KIB }) ?? bytes;
}

/** As a resource spells it. */
export function asDuration(seconds: number): string {
  if (seconds >= 1e11) return "never";
  const units = { d: DAY_SECONDS * 1000, h: 3_600_000, m: 60_000, s: 1000, ms: 1 };
  return inLargestUnit(Math.ceil(seconds * 1000), units) ?? "0s";
}
