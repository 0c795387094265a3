import { parseDictionary, Token } from "structured-headers";
import type { Fields } from "../http/fields.ts";

/** By lower-case name. A directive with no argument has the empty string. */
export type Directives = ReadonlyMap<string, string>;

/** The name by which Surrogate-Control can address this cache. */
export const DEVICE = "spindrift";

/** RFC 9111 §1.2.2. Zero if the text is malformed. */
function deltaSecondsMs(text: string): number {
  return /^\d+$/.test(text) ? Math.min(Number(text), 2 ** 31) * 1000 : 0;
}

/** Scans in one pass. A regular expression would take quadratic time on `"\"\"\"…`, which a client can send. */
function splitOutsideQuotes(value: string): string[] {
  const members: string[] = [];
  let start = 0;
  let quoteAt = -1;
  for (let at = 0; at < value.length; at++) {
    const character = value[at];
    if (character === '"') quoteAt = quoteAt < 0 ? at : -1;
    else if (character === "\\" && quoteAt >= 0) at++;
    else if (character === "," && quoteAt < 0) {
      members.push(value.slice(start, at));
      start = at + 1;
    }
  }
  if (quoteAt < 0) return [...members, value.slice(start)];
  const [unclosed, ...rest] = value.slice(quoteAt).split(",");
  return [...members, value.slice(start, quoteAt) + unclosed, ...rest];
}

/** Splits a list at the commas that are outside quoted strings. A quote that never closes protects nothing. */
export function listMembers(value: string): string[] {
  const members = value.includes('"') ? splitOutsideQuotes(value) : value.split(",");
  return members.map((member) => member.trim()).filter((member) => member !== "");
}

function parseDirective(member: string): { name: string; argument: string; unquotedRest: string } {
  // Whatever follows a name spoils its argument but not the name, so `private; max-age=5` is still private.
  const [, name = "", rest = ""] = /^([^\s=;"]*)(.*)$/s.exec(member) ?? [];
  const quoted = /^="((?:[^"\\]|\\.)*)"$/.exec(rest)?.[1]?.replace(/\\(.)/g, "$1");
  const argument = quoted ?? (/^=[^\s";]+$/.test(rest) ? rest.slice(1) : "");
  return { name: name.toLowerCase(), argument, unquotedRest: quoted === undefined ? rest : "" };
}

/** Written by hand: the libraries find directives inside quoted strings, or read `max-age=1x` as 1. */
function parseMembers(members: string[]): Map<string, string> {
  const directives = new Map<string, string>();
  for (const { name, argument, unquotedRest } of members.map(parseDirective)) {
    // RFC 9111 §4.2.1: the first of a kind counts, unless a later one restricts more.
    if (!directives.has(name) || (argument === "" && (name === "private" || name === "no-cache"))) {
      directives.set(name, argument);
    }
    // Some applications join directives with semicolons. A ban on sharing must hold there too.
    for (const [, ban = ""] of unquotedRest.matchAll(/;\s*(private|no-store)\s*(?=;|$)/gi)) {
      directives.set(ban.toLowerCase(), "");
    }
  }
  return directives;
}

/** The last value is cached, since an origin gives most of its responses the same one. */
let last: { value: string; directives: Directives } = { value: "", directives: new Map() };

export function parseCacheControl(value = ""): Directives {
  if (value !== last.value) last = { value, directives: parseMembers(listMembers(value)) };
  return last.directives;
}

/** Undefined when the directive is absent. A malformed one counts as zero (RFC 9111 §4.2.1). */
export function directiveMs(directives: Directives, name: string): number | undefined {
  const argument = directives.get(name);
  return argument === undefined ? undefined : deltaSecondsMs(argument);
}

/** RFC 9111 §5.1: the first member of a list counts, and an invalid value is ignored. */
export function ageFieldMs(fields: Fields): number {
  return deltaSecondsMs(fields.get("age")?.split(",")[0]?.trim() ?? "");
}

/** RFC 9213 §2.1: a field that is empty or not a valid dictionary is ignored. */
function cdnDirectives(value: string | undefined): Directives | undefined {
  if (!value) return undefined;
  try {
    const directives = new Map<string, string>();
    for (const [name, [item]] of parseDictionary(value)) {
      if (item === false) continue;
      const namesFields = name === "private" || name === "no-cache";
      const isText = typeof item === "string" || item instanceof Token;
      directives.set(name, (namesFields ? isText : typeof item === "number") ? String(item) : "");
    }
    return directives;
  } catch {
    return undefined;
  }
}

/** Each directive of a Surrogate-Control, and the device that it is for, if it names one. */
export function surrogateMembers(value: string): { text: string; device: string | undefined }[] {
  return listMembers(value).map((member) => {
    const [, text = "", device] = /^(.*?)(?:;\s*([\w-]+))?$/s.exec(member) ?? [];
    return { text, device: device?.toLowerCase() };
  });
}

/** The Edge Architecture Specification, §2 and §4. Directives for this device replace those for all devices. */
function surrogateDirectives(value: string | undefined, general: Directives): Directives | undefined {
  if (!value) return undefined;
  const members = surrogateMembers(value);
  const addressedTo = (device: string | undefined): Map<string, string> =>
    parseMembers(members.filter((member) => member.device === device).map(({ text }) => text));
  const decides = (directives: Directives): boolean => directives.has("max-age") || directives.has("no-store");

  const ours = addressedTo(DEVICE);
  const directives = decides(ours) ? ours : addressedTo(undefined);
  if (!decides(directives)) return undefined;
  const [, lifetime, extension] = /^(\d+)\+(\d+)$/.exec(directives.get("max-age") ?? "") ?? [];
  if (lifetime && extension) directives.set("max-age", lifetime).set("stale-if-error", extension);
  // Frameworks add a blanket Surrogate-Control and mark the logged-in pages only in Cache-Control.
  if (directives !== ours && general.has("private")) directives.set("private", general.get("private") ?? "");
  for (const name of ["stale-while-revalidate", "stale-if-error"]) {
    if (!directives.has(name) && general.has(name)) directives.set(name, general.get(name) ?? "");
  }
  return directives;
}

/** What the origin asks of this cache. */
export interface CacheInstructions {
  directives: Directives;
  /** Whether they came from a field for CDNs, in which case Expires does not count either. */
  targeted: boolean;
  mayTransform: boolean;
}

export function instructionsOf(fields: Fields): CacheInstructions {
  const general = parseCacheControl(fields.get("cache-control"));
  const targeted =
    cdnDirectives(fields.get("cdn-cache-control")) ?? surrogateDirectives(fields.get("surrogate-control"), general);
  return {
    directives: targeted ?? general,
    targeted: targeted !== undefined,
    mayTransform: !general.has("no-transform") && !targeted?.has("no-transform"),
  };
}
