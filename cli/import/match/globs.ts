import { accepts, isAnything, type Item, sourceOf } from "./regex.ts";

/** Globs inside and around a pattern. */
export interface Globs {
  least: string[];
  most: string[];
}

const MAX_GLOBS = 64;
const MAX_SET = 10;
const PRINTABLE = Array.from({ length: 95 }, (_, index) => String.fromCharCode(32 + index));

const both = (globs: string[]): Globs => ({ least: globs, most: globs });

export const isExact = ({ least, most }: Globs): boolean => String(least) === String(most);

function globsOfItem(item: Item, isHost: boolean): Globs {
  if (isAnything(item) || (isHost && /^\[\^[/:]+\][*+]$/.test(sourceOf([item])))) return both(["*"]);
  if (item.is === "char") return item.char === "*" ? { least: [], most: ["*"] } : both([item.char]);
  if (item.is === "set") {
    // An unescaped dot is nearly always meant as a dot.
    if (item.source === ".") return { least: ["."], most: ["*"] };
    const chars = /^\[(?!\^)[ -~]+$/.test(item.source) ? PRINTABLE.filter((char) => accepts(item, char)) : ["*"];
    return chars.length <= MAX_SET && !chars.includes("*") ? both(chars) : { least: [], most: ["*"] };
  }
  if (item.is === "group") {
    const options = item.options.map((option) => globsOf(option, isHost));
    return { least: options.flatMap(({ least }) => least), most: options.flatMap(({ most }) => most) };
  }
  if (item.is !== "repeat") return { least: [], most: [""] };
  const once = globsOfItem(item.item, isHost);
  const none = item.min === 0 ? [""] : [];
  const least = [...none, ...(item.min <= 1 && item.max >= 1 ? once.least : [])];
  return { least, most: item.max === 1 ? [...none, ...once.most] : ["*"] };
}

function joined(starts: string[], ends: string[]): string[] {
  return [...new Set(starts.flatMap((start) => ends.map((end) => (start + end).replace(/\*+/g, "*"))))];
}

/** For a sequence that must fit the whole text. */
export function globsOf(items: Item[], isHost = false): Globs {
  return items.reduce(
    ({ least, most }, item) => {
      const next = globsOfItem(item, isHost);
      const wide = joined(most, next.most);
      return {
        least: joined(least, next.least).slice(0, MAX_GLOBS),
        most: wide.length > MAX_GLOBS ? joined(most, ["*"]) : wide,
      };
    },
    both([""]),
  );
}

/** Globs heed letter case. Inside lie the usual spellings, and around lie all spellings of the first few letters. */
export function inAnyCase({ least, most }: Globs): Globs {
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
  return { least: [...new Set(least.flatMap(usual))], most: most.flatMap(every) };
}
