import { accepts, isAnything, type RegexNode, sourceOf } from "./regex.ts";

/** Globs that match no more than a pattern does (`lower`), and no less (`upper`). */
export interface GlobBounds {
  lower: string[];
  upper: string[];
}

const MAX_GLOBS = 64;
const MAX_SET = 10;
const PRINTABLE = Array.from({ length: 95 }, (_, index) => String.fromCharCode(32 + index));

const both = (globs: string[]): GlobBounds => ({ lower: globs, upper: globs });

export const isExact = ({ lower, upper }: GlobBounds): boolean => String(lower) === String(upper);

function globsOfSet(set: RegexNode & { is: "set" }): GlobBounds {
  // An unescaped dot is nearly always meant as a dot.
  if (set.source === ".") return { lower: ["."], upper: ["*"] };
  const chars = /^\[(?!\^)[ -~]+$/.test(set.source) ? PRINTABLE.filter((char) => accepts(set, char)) : ["*"];
  return chars.length <= MAX_SET && !chars.includes("*") ? both(chars) : { lower: [], upper: ["*"] };
}

function globsOfItem(item: RegexNode, isHost: boolean): GlobBounds {
  if (isAnything(item) || (isHost && /^\[\^[/:]+\][*+]$/.test(sourceOf([item])))) return both(["*"]);
  if (item.is === "char") return item.char === "*" ? { lower: [], upper: ["*"] } : both([item.char]);
  if (item.is === "set") return globsOfSet(item);
  if (item.is === "group") {
    const options = item.options.map((option) => globsOf(option, isHost));
    return { lower: options.flatMap(({ lower }) => lower), upper: options.flatMap(({ upper }) => upper) };
  }
  if (item.is !== "repeat") return { lower: [], upper: [""] };
  const once = globsOfItem(item.item, isHost);
  const none = item.min === 0 ? [""] : [];
  const lower = [...none, ...(item.min <= 1 && item.max >= 1 ? once.lower : [])];
  return { lower, upper: item.max === 1 ? [...none, ...once.upper] : ["*"] };
}

function joined(starts: string[], ends: string[]): string[] {
  return [...new Set(starts.flatMap((start) => ends.map((end) => (start + end).replace(/\*+/g, "*"))))];
}

/** For a sequence that must fit the whole text. */
export function globsOf(items: RegexNode[], isHost = false): GlobBounds {
  return items.reduce(
    ({ lower, upper }, item) => {
      const next = globsOfItem(item, isHost);
      const wide = joined(upper, next.upper);
      return {
        lower: joined(lower, next.lower).slice(0, MAX_GLOBS),
        upper: wide.length > MAX_GLOBS ? joined(upper, ["*"]) : wide,
      };
    },
    both([""]),
  );
}

/** Globs are case-sensitive. `lower` gets the usual spellings, and `upper` all spellings of the first few letters. */
export function inAnyCase({ lower, upper }: GlobBounds): GlobBounds {
  const usual = (glob: string): string[] => {
    const lower = glob.toLowerCase();
    return [glob, lower, glob.toUpperCase(), lower.replace(/[a-z]/, (letter) => letter.toUpperCase())];
  };
  const every = (glob: string): string[] =>
    [...glob].reduce(
      (starts, char) => {
        const ways = joined(starts, [char.toLowerCase(), char.toUpperCase()]);
        return ways.length > MAX_GLOBS ? joined(starts, ["*"]) : ways;
      },
      [""],
    );
  return { lower: [...new Set(lower.flatMap(usual))], upper: upper.flatMap(every) };
}
