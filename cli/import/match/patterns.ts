import { hostPattern } from "../../../crds/fields/network.ts";
import type { ProxyMatch } from "../../../crds/fields/proxy-match.ts";
import { Unfit } from "../report.ts";
import { all, ALWAYS, any, between, type Condition, exactly, NEVER, QUERY_LEFT_OUT, unknown } from "./condition.ts";
import { type Globs, globsOf, inAnyCase, isExact } from "./globs.ts";
import { chunks, MAX_PATTERN_LENGTH } from "./overlap.ts";
import { accepts, after, ANYTHING, isAnything, isChar, type Item, sequencesOf, sourceOf } from "./regex.ts";

export interface Pattern {
  /** A POSIX extended regular expression, to search for. */
  text: string;
  ignoresCase: boolean;
}

/** What the pattern is applied to. */
export interface Traffic {
  /** For each scheme that the site serves, the requests that have it. */
  schemes: Partial<Record<"http" | "https", ProxyMatch>>;
  /** Whether there are CONNECT requests, whose URL is `host:port`. */
  hasTunnels: boolean;
  /** True for rules about caching, which have no key for a URL's port, and must not give up on every URL for a query. */
  isForCache: boolean;
}

const NO_QUERY = "a match does not see the query";
const ONLY_GLOBS = "hosts, headers and users are matched by globs, which cannot say all that the pattern does";
const MAX_PATH_GLOBS = 16;

export const isHost = (glob: string): boolean => hostPattern.safeParse(glob).success;

function fromGlobs(globs: Globs, matchesOf: (globs: string[]) => ProxyMatch[]): Condition {
  const [least, most] = [globs.least, globs.most].map((list) => (list.length > 0 ? matchesOf(list) : []));
  return isExact(globs) ? exactly(...least!) : between(least!, most!, ONLY_GLOBS);
}

function reading({ text }: Pattern, read: (items: Item[]) => Condition): Condition {
  try {
    return any(sequencesOf(text).map(read));
  } catch (error) {
    if (error instanceof Unfit) return unknown(`the pattern ${text.slice(0, 64)} cannot be read: ${error.message}`);
    throw error;
  }
}

function hostFrom(items: Item[]): Condition {
  const { least, most } = globsOf(items, true);
  const [inside, around] = [least, most].map((list) => list.map((glob) => glob.toLowerCase()).filter(isHost));
  return fromGlobs({ least: inside!, most: around! }, (hosts) => [hosts.includes("*") ? {} : { hosts }]);
}

function plainPathFrom(items: Item[], ignoresCase: boolean): Condition {
  const globs = globsOf(items);
  const foldsCase = ignoresCase && /\p{L}/u.test(sourceOf(items));
  if (isExact(globs) && globs.least.length <= MAX_PATH_GLOBS && !foldsCase) {
    const paths = globs.least.filter((glob) => /^[/*]/.test(glob));
    if (paths.some((glob) => /^\*?\/?\*$/.test(glob))) return ALWAYS;
    return paths.length > 0 ? exactly({ paths }) : NEVER;
  }
  const [floats, trails] = [isAnything(items[0]), isAnything(items.at(-1))];
  const source =
    (floats ? "" : "^") + sourceOf(items.slice(floats ? 1 : 0, trails ? -1 : undefined)) + (trails ? "" : "$");
  const pathRegex = foldsCase ? `(?i:${source})` : source;
  if (pathRegex.length > MAX_PATTERN_LENGTH) throw new Unfit("it is too long");
  return source === "." ? ALWAYS : exactly({ pathRegex });
}

/** `where` is what else the pattern asks of the request. */
function pathFrom(items: Item[], ignoresCase: boolean, traffic: Traffic, where = ALWAYS): Condition {
  const at = items.findIndex((item) => isChar(item, "?=&") || /^\[[\\?&;]+\]/.test(sourceOf([item])));
  const whole = all([where, plainPathFrom(items, ignoresCase)]);
  if (at < 0) return whole;
  // The path ends at the question mark, or else somewhere in the first wildcard.
  const wildcard = items.slice(0, at).findIndex(({ is }) => is === "repeat");
  const start = isChar(items[at], "?")
    ? items.slice(0, at)
    : [...items.slice(0, wildcard < 0 ? at : wildcard), ANYTHING];
  const path = plainPathFrom(start, ignoresCase);
  const least = isChar(items[at], "?") ? [] : whole.least;
  const isAnyUrl = path === ALWAYS && where.least.some(({ match }) => !match.hosts);
  if (traffic.isForCache && isAnyUrl) return { least, most: least, doubts: [QUERY_LEFT_OUT] };
  return { least, most: all([where, path]).most, doubts: [NO_QUERY] };
}

function authorityFrom(items: Item[], usualPort: number | undefined, { isForCache }: Traffic): Condition {
  const colon = items.findIndex((item) => isChar(item, ":"));
  if (colon < 0) {
    if (items.at(-1)?.is === "repeat" || (isForCache && usualPort)) return hostFrom(items);
    return usualPort ? all([hostFrom(items), exactly({ toPorts: [usualPort] })]) : NEVER;
  }
  const port = sourceOf(items.slice(colon + 1));
  if (port === "" || /^([0-9]*[a-z/]|\\[.?])/i.test(port)) return NEVER;
  const isNumber = /^[1-9][0-9]*$/.test(port) && Number(port) <= 65_535 && !isForCache;
  const ports = isNumber ? exactly({ toPorts: [Number(port)] }) : unknown("the pattern's port cannot be matched");
  return all([hostFrom(items.slice(0, colon)), ports]);
}

/** Each way in which what follows `://` can be divided into an authority and a path. */
function* divisions(items: Item[]): Generator<[authority: Item[], path: Item[]]> {
  for (const [index, item] of items.entries()) {
    if (isChar(item, "/")) return yield [items.slice(0, index), items.slice(index)];
    if (item.is !== "repeat" || item.max === 1 || !accepts(item.item, "/")) continue;
    yield [items.slice(0, index + 1), items.slice(index)];
    if (index === 0 && isChar(items[1], "/")) return;
  }
}

function urlFrom(items: Item[], ignoresCase: boolean, traffic: Traffic): Condition {
  if (/^\^?\.?\.\*(\.\.\*)?$/.test(sourceOf(items)) || sourceOf(items) === ".*..*") return ALWAYS;
  const schemes = Object.entries(traffic.schemes);
  const folded = items.map((item): Item =>
    ignoresCase && item.is === "char" ? { is: "char", char: item.char.toLowerCase() } : item,
  );
  // A pattern for a folder, such as /cgi-bin/, also fits the URL of a host of that name. Nobody means that.
  const isFolder = (rest: Item[]): boolean =>
    isAnything(items[0]) && rest.length === items.length - 2 && /^[\w\\-]+\//.test(sourceOf(rest).replace("\\.", "."));
  const bySchemes = schemes.map(([scheme]) => {
    const rests = after(folded, `${scheme}://`).filter((rest) => !isFolder(rest));
    const ways = [...new Map(rests.map((rest) => [sourceOf(rest), rest])).values()].flatMap((rest) => [
      ...divisions(rest),
    ]);
    const usualPort = scheme === "http" ? 80 : 443;
    return any(
      ways.map(([host, path]) => pathFrom(path, ignoresCase, traffic, authorityFrom(host, usualPort, traffic))),
    );
  });
  const isAlike = new Set(bySchemes.map((one) => JSON.stringify(one))).size === 1;
  const fetched = isAlike ? bySchemes[0]! : any(bySchemes.map((one, index) => all([one, exactly(schemes[index]![1])])));
  if (!traffic.hasTunnels) return fetched;
  const hasNoHost = items.some((item) => isChar(item, "/")) || /^[a-z_]+:\.\*$/i.test(sourceOf(items));
  const tunnels = hasNoHost ? NEVER : authorityFrom(items, undefined, traffic);
  // A tunnel has no path, so only a region with none must be kept from taking it in.
  const notTunnel = (regions: Condition["least"]): Condition["least"] =>
    regions.map((one) =>
      one.match.paths || one.match.pathRegex ? one : { ...one, match: { ...one.match, paths: ["/*"] } },
    );
  const withPaths = { ...fetched, least: notTunnel(fetched.least), most: notTunnel(fetched.most) };
  return any([withPaths, all([tunnels, exactly({ methods: ["CONNECT"] })])]);
}

export const urlCondition = (pattern: Pattern, traffic: Traffic): Condition =>
  reading(pattern, (items) => urlFrom(items, pattern.ignoresCase, traffic));

/** For a pattern that is searched for in the path and the query. */
export const pathCondition = (pattern: Pattern, traffic: Traffic): Condition =>
  reading(pattern, (items) => pathFrom(items, pattern.ignoresCase, traffic));

export const hostCondition = (pattern: Pattern): Condition => reading(pattern, hostFrom);

/** For the value of a header, or a user's name. */
export function textCondition(pattern: Pattern, matchOf: (globs: string[]) => ProxyMatch): Condition {
  return reading(pattern, (items) => {
    const globs = sourceOf(items) === ".*..*" ? globsOf([ANYTHING]) : globsOf(items);
    const { least, most } = pattern.ignoresCase ? inAnyCase(globs) : globs;
    if (most.some((glob) => glob === "" || glob.length > 255)) throw new Unfit("it fits an empty or very long text");
    return fromGlobs({ least: least.filter((glob) => glob.length <= 255), most }, (list) =>
      chunks(list, 64).map(matchOf),
    );
  });
}
