// Written by hand: the regex parsers on npm read JavaScript's syntax, and these patterns are POSIX's.
import { RE2JS } from "re2js";
import { ImportError } from "../report.ts";

export type RegexNode =
  | { is: "char"; char: string }
  /** One character of several, or a word boundary. `source` is in RE2's syntax. */
  | { is: "set"; source: string }
  | { is: "start" | "end" }
  | { is: "group"; options: RegexNode[][] }
  | { is: "repeat"; item: RegexNode; min: number; max: number };

const DOT: RegexNode = { is: "set", source: "." };
export const ANYTHING: RegexNode = { is: "repeat", item: DOT, min: 0, max: Infinity };

const MAX_LENGTH = 1024;
const MAX_SEQUENCES = 64;
const TOKEN = /\[\^?\]?(?:\[:[a-z]+:\]|[^\]])*\]|\\.|\{\d+(?:,\d*)?\}|./gsu;
const REPEATS: Record<string, [min: number, max: number]> = { "*": [0, Infinity], "+": [1, Infinity], "?": [0, 1] };

export const isChar = (item: RegexNode | undefined, chars: string): boolean =>
  item?.is === "char" && chars.includes(item.char);
export const isAnything = (item: RegexNode | undefined): boolean => item !== undefined && sourceOf([item]) === ".*";

export function sourceOf(items: RegexNode[]): string {
  const spell = (item: RegexNode): string => {
    if (item.is === "char") return RE2JS.quote(item.char);
    if (item.is === "set") return item.source;
    if (item.is === "group") return `(?:${item.options.map(sourceOf).join("|")})`;
    if (item.is !== "repeat") return item.is === "start" ? "^" : "$";
    const short = Object.keys(REPEATS).find((key) => String(REPEATS[key]) === `${item.min},${item.max}`);
    const inner = item.item.is === "repeat" ? `(?:${spell(item.item)})` : spell(item.item);
    return inner + (short ?? `{${item.min},${item.max === Infinity ? "" : item.max}}`);
  };
  return items.map(spell).join("");
}

function atomOf(token: string): RegexNode {
  if (token === "^" || token === "$") return { is: token === "^" ? "start" : "end" };
  if (token === ".") return DOT;
  if (/^\\[1-9]|^[[\\]$/.test(token)) throw new ImportError("it has a back-reference or an open bracket");
  // Between brackets, POSIX takes a backslash for itself.
  if (token.startsWith("[")) return { is: "set", source: token.replaceAll("\\", "\\\\") };
  if (/^\\[wWsSbB<>]/.test(token)) return { is: "set", source: token.replace(/[<>]/, "b") };
  return { is: "char", char: token.replace(/^\\/, "") };
}

/** The bounds of `{2}`, `{2,}` or `{2,3}`. NaN for any other token. */
function countsOf(token: string): [min: number, max: number] {
  const [, low, comma, high] = /^\{(\d+)(,)?(\d*)\}$/.exec(token) ?? [];
  return [Number(low), comma ? Number(high || Infinity) : Number(low)];
}

/** The alternatives of a POSIX extended regular expression. */
function parseRegex(pattern: string): RegexNode[][] {
  if (pattern.length > MAX_LENGTH) throw new ImportError(`it is over ${MAX_LENGTH} characters long`);
  const open: RegexNode[][][] = [[[]]];
  for (const token of pattern.match(TOKEN) ?? []) {
    const items = open.at(-1)!.at(-1)!;
    const [min, max] = REPEATS[token] ?? countsOf(token);
    if (token === "(") open.push([[]]);
    else if (token === "|") open.at(-1)!.push([]);
    else if (token === ")" && open.length > 1) {
      const options = open.pop()!;
      open.at(-1)!.at(-1)!.push({ is: "group", options });
    } else if (Number.isNaN(min)) items.push(atomOf(token));
    else if (items.length === 0) throw new ImportError("it repeats nothing");
    else items.push({ is: "repeat", item: items.pop()!, min, max });
  }
  try {
    if (open.length === 1) RE2JS.compile(open[0]!.map(sourceOf).join("|"));
  } catch {
    open.pop();
  }
  if (open.length !== 1) throw new ImportError("it is not a regular expression");
  return open[0]!;
}

/** Whether the item decides which part of a URL is meant, so that each of its alternatives must be read alone. */
function divides(item: RegexNode): boolean {
  if (item.is === "group") return item.options.flat().some(divides);
  if (item.is === "repeat") return divides(item.item);
  return item.is === "start" || item.is === "end" || isChar(item, "/?:=&");
}

function spread(items: RegexNode[]): RegexNode[][] {
  let sequences: RegexNode[][] = [[]];
  for (const item of items) {
    let ways = [[item]];
    if (item.is === "group" && (divides(item) || item.options.length === 1)) ways = item.options.flatMap(spread);
    if (item.is === "repeat" && item.max === 1 && item.min === 0 && divides(item)) ways = [[], ...spread([item.item])];
    if (item.is === "repeat" && sourceOf([item]) === ".+") ways = [[ANYTHING]];
    sequences = sequences.flatMap((start) => ways.map((way) => [...start, ...way]));
    if (sequences.length > MAX_SEQUENCES) throw new ImportError("it has too many alternatives");
  }
  return sequences;
}

/** Alternatives with no anchors, each of which must fit the whole text. */
export function sequencesOf(pattern: string): RegexNode[][] {
  return parseRegex(pattern)
    .flatMap(spread)
    .map((items) => {
      const [start, end] = [items[0]?.is === "start", items.at(-1)?.is === "end"];
      const inner = items.slice(start ? 1 : 0, end ? -1 : undefined);
      if (inner.some(({ is }) => is === "start" || is === "end"))
        throw new ImportError("it has an anchor in its middle");
      const whole = [...(start ? [] : [ANYTHING]), ...inner, ...(end ? [] : [ANYTHING])];
      return whole.filter((item, index) => !isAnything(item) || !isAnything(whole[index - 1]));
    });
}

export function accepts(item: RegexNode, text: string): boolean {
  if (item === DOT) return true;
  return item.is === "char" ? item.char === text : RE2JS.compile(sourceOf([item])).matches(text);
}

/** What may be left of the sequence once it has taken these characters. */
export function after(items: RegexNode[], text: string, steps = { left: 10_000 }): RegexNode[][] {
  const [first, ...rest] = items;
  if (--steps.left < 0) throw new ImportError("it has too many alternatives");
  if (text === "" || !first) return text === "" ? [items] : [];
  if (first.is === "group") return first.options.flatMap((option) => after([...option, ...rest], text, steps));
  if (first.is !== "repeat") return accepts(first, text[0]!) ? after(rest, text.slice(1), steps) : [];
  const fewer = { ...first, min: Math.max(0, first.min - 1), max: first.max - 1 };
  const once = first.max > 0 ? after([first.item], text[0]!, steps) : [];
  return [
    ...(first.min === 0 ? after(rest, text, steps) : []),
    ...once.flatMap((left) => after([...left, ...(fewer.max > 0 ? [fewer] : []), ...rest], text.slice(1), steps)),
  ];
}
