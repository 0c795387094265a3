import { hostPattern } from "../../../crds/fields/network.ts";
import type { ProxyMatch } from "../../../crds/fields/proxy-match.ts";
import { ImportError } from "../report.ts";
import { type GlobBounds, globsOf, inAnyCase, isExact } from "./globs.ts";
import { chunks, MAX_PATTERN_LENGTH } from "./overlap.ts";
import { accepts, after, ANYTHING, isAnything, isChar, type RegexNode, sequencesOf, sourceOf } from "./regex.ts";
import {
  all,
  ALL_REQUESTS,
  any,
  between,
  exactly,
  NO_REQUESTS,
  QUERY_LEFT_OUT,
  type RequestSet,
  unknown,
} from "./request-set.ts";

export interface PosixPattern {
  /** A POSIX extended regular expression, to search for. */
  text: string;
  ignoresCase: boolean;
}

/** What the pattern is applied to. */
export interface UrlSpace {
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

function fromGlobs(globs: GlobBounds, matchesOf: (globs: string[]) => ProxyMatch[]): RequestSet {
  const [lower, upper] = [globs.lower, globs.upper].map((list) => (list.length > 0 ? matchesOf(list) : []));
  return isExact(globs) ? exactly(...lower!) : between(lower!, upper!, ONLY_GLOBS);
}

function reading({ text }: PosixPattern, read: (items: RegexNode[]) => RequestSet): RequestSet {
  try {
    return any(sequencesOf(text).map(read));
  } catch (error) {
    if (error instanceof ImportError)
      return unknown(`the pattern ${text.slice(0, 64)} cannot be read: ${error.message}`);
    throw error;
  }
}

function hostFrom(items: RegexNode[]): RequestSet {
  const { lower, upper } = globsOf(items, true);
  const [inside, around] = [lower, upper].map((list) => list.map((glob) => glob.toLowerCase()).filter(isHost));
  return fromGlobs({ lower: inside!, upper: around! }, (hosts) => [hosts.includes("*") ? {} : { hosts }]);
}

function plainPathFrom(items: RegexNode[], ignoresCase: boolean): RequestSet {
  const globs = globsOf(items);
  const foldsCase = ignoresCase && /\p{L}/u.test(sourceOf(items));
  if (isExact(globs) && globs.lower.length <= MAX_PATH_GLOBS && !foldsCase) {
    const paths = globs.lower.filter((glob) => /^[/*]/.test(glob));
    if (paths.some((glob) => /^\*?\/?\*$/.test(glob))) return ALL_REQUESTS;
    return paths.length > 0 ? exactly({ paths }) : NO_REQUESTS;
  }
  const [floats, trails] = [isAnything(items[0]), isAnything(items.at(-1))];
  const source =
    (floats ? "" : "^") + sourceOf(items.slice(floats ? 1 : 0, trails ? -1 : undefined)) + (trails ? "" : "$");
  const pathRegex = foldsCase ? `(?i:${source})` : source;
  if (pathRegex.length > MAX_PATTERN_LENGTH) throw new ImportError("it is too long");
  return source === "." ? ALL_REQUESTS : exactly({ pathRegex });
}

/** `where` is what else the pattern asks of the request. */
function pathFrom(items: RegexNode[], ignoresCase: boolean, urls: UrlSpace, where = ALL_REQUESTS): RequestSet {
  const at = items.findIndex((item) => isChar(item, "?=&") || /^\[[\\?&;]+\]/.test(sourceOf([item])));
  const whole = all([where, plainPathFrom(items, ignoresCase)]);
  if (at < 0) return whole;
  // The path ends at the question mark, or else somewhere in the first wildcard.
  const wildcard = items.slice(0, at).findIndex(({ is }) => is === "repeat");
  const start = isChar(items[at], "?")
    ? items.slice(0, at)
    : [...items.slice(0, wildcard < 0 ? at : wildcard), ANYTHING];
  const path = plainPathFrom(start, ignoresCase);
  const lower = isChar(items[at], "?") ? [] : whole.lower;
  const isAnyUrl = path === ALL_REQUESTS && where.lower.some(({ match }) => !match.hosts);
  if (urls.isForCache && isAnyUrl) return { lower, upper: lower, caveats: [QUERY_LEFT_OUT] };
  return { lower, upper: all([where, path]).upper, caveats: [NO_QUERY] };
}

function authorityFrom(items: RegexNode[], usualPort: number | undefined, { isForCache }: UrlSpace): RequestSet {
  const colon = items.findIndex((item) => isChar(item, ":"));
  if (colon < 0) {
    if (items.at(-1)?.is === "repeat" || (isForCache && usualPort)) return hostFrom(items);
    return usualPort ? all([hostFrom(items), exactly({ toPorts: [usualPort] })]) : NO_REQUESTS;
  }
  const port = sourceOf(items.slice(colon + 1));
  if (port === "" || /^([0-9]*[a-z/]|\\[.?])/i.test(port)) return NO_REQUESTS;
  const isNumber = /^[1-9][0-9]*$/.test(port) && Number(port) <= 65_535 && !isForCache;
  const ports = isNumber ? exactly({ toPorts: [Number(port)] }) : unknown("the pattern's port cannot be matched");
  return all([hostFrom(items.slice(0, colon)), ports]);
}

/** Each way in which what follows `://` can be divided into an authority and a path. */
function* divisions(items: RegexNode[]): Generator<[authority: RegexNode[], path: RegexNode[]]> {
  for (const [index, item] of items.entries()) {
    if (isChar(item, "/")) return yield [items.slice(0, index), items.slice(index)];
    if (item.is !== "repeat" || item.max === 1 || !accepts(item.item, "/")) continue;
    yield [items.slice(0, index + 1), items.slice(index)];
    if (index === 0 && isChar(items[1], "/")) return;
  }
}

function urlFrom(items: RegexNode[], ignoresCase: boolean, urls: UrlSpace): RequestSet {
  if (/^\^?\.?\.\*(\.\.\*)?$/.test(sourceOf(items)) || sourceOf(items) === ".*..*") return ALL_REQUESTS;
  const schemes = Object.entries(urls.schemes);
  const folded = items.map((item): RegexNode =>
    ignoresCase && item.is === "char" ? { is: "char", char: item.char.toLowerCase() } : item,
  );
  // A pattern for a folder, such as /cgi-bin/, also fits the URL of a host of that name. Nobody means that.
  const isFolder = (rest: RegexNode[]): boolean =>
    isAnything(items[0]) && rest.length === items.length - 2 && /^[\w\\-]+\//.test(sourceOf(rest).replace("\\.", "."));
  const bySchemes = schemes.map(([scheme]) => {
    const rests = after(folded, `${scheme}://`).filter((rest) => !isFolder(rest));
    const ways = [...new Map(rests.map((rest) => [sourceOf(rest), rest])).values()].flatMap((rest) => [
      ...divisions(rest),
    ]);
    const usualPort = scheme === "http" ? 80 : 443;
    return any(ways.map(([host, path]) => pathFrom(path, ignoresCase, urls, authorityFrom(host, usualPort, urls))));
  });
  const isAlike = new Set(bySchemes.map((one) => JSON.stringify(one))).size === 1;
  const fetched = isAlike ? bySchemes[0]! : any(bySchemes.map((one, index) => all([one, exactly(schemes[index]![1])])));
  if (!urls.hasTunnels) return fetched;
  const hasNoHost = items.some((item) => isChar(item, "/")) || /^[a-z_]+:\.\*$/i.test(sourceOf(items));
  const tunnels = hasNoHost ? NO_REQUESTS : authorityFrom(items, undefined, urls);
  // A tunnel has no path, so only a region with none must be kept from taking it in.
  const notTunnel = (regions: RequestSet["lower"]): RequestSet["lower"] =>
    regions.map((one) =>
      one.match.paths || one.match.pathRegex ? one : { ...one, match: { ...one.match, paths: ["/*"] } },
    );
  const withPaths = { ...fetched, lower: notTunnel(fetched.lower), upper: notTunnel(fetched.upper) };
  return any([withPaths, all([tunnels, exactly({ methods: ["CONNECT"] })])]);
}

export const urlCondition = (pattern: PosixPattern, urls: UrlSpace): RequestSet =>
  reading(pattern, (items) => urlFrom(items, pattern.ignoresCase, urls));

/** For a pattern that is searched for in the path and the query. */
export const pathCondition = (pattern: PosixPattern, urls: UrlSpace): RequestSet =>
  reading(pattern, (items) => pathFrom(items, pattern.ignoresCase, urls));

export const hostCondition = (pattern: PosixPattern): RequestSet => reading(pattern, hostFrom);

/** For the value of a header, or a user's name. */
export function textCondition(pattern: PosixPattern, matchOf: (globs: string[]) => ProxyMatch): RequestSet {
  return reading(pattern, (items) => {
    const globs = sourceOf(items) === ".*..*" ? globsOf([ANYTHING]) : globsOf(items);
    const { lower, upper } = pattern.ignoresCase ? inAnyCase(globs) : globs;
    if (upper.some((glob) => glob === "" || glob.length > 255))
      throw new ImportError("it fits an empty or very long text");
    return fromGlobs({ lower: lower.filter((glob) => glob.length <= 255), upper }, (list) =>
      chunks(list, 64).map(matchOf),
    );
  });
}
