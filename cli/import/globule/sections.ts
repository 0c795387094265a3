import { RE2JS } from "re2js";
import { pathCondition } from "../match/patterns.ts";
import { all, ALL_REQUESTS, NO_REQUESTS, type RequestSet, unknown } from "../match/request-set.ts";
import type { Section } from "./read.ts";
import type { ApacheServer } from "./server.ts";

const URLS = { schemes: {}, hasTunnels: false, isForCache: false };
const KINDS = ["directory", "files", "location", "if", "elseif", "else"];

const searched = (text: string): RequestSet =>
  pathCondition({ text: text.replace(/^\(\?i\)/, ""), ignoresCase: text.startsWith("(?i)") }, URLS);

/** In Apache's wildcards, neither `*` nor `?` crosses a slash. */
const fromWildcards = (text: string): string =>
  text.replace(/\[[^\]]+\]|[^]/g, (piece) =>
    piece.length > 1 ? piece.replace("[!", "[^") : ({ "*": "[^/]*", "?": "[^/]" }[piece] ?? RE2JS.quote(piece)),
  );

function below(path: string): RequestSet {
  if (path === "/" || path === "") return ALL_REQUESTS;
  return searched(`^${fromWildcards(path)}${path.endsWith("/") ? "" : "(/|$)"}`);
}

function filePattern(text: string, isRegex: boolean): string {
  // A file's name starts after a slash.
  if (isRegex) return text.replace(/(?<![[\\])\^/g, "/");
  return text.startsWith("*") ? `${fromWildcards(text.slice(1))}$` : `/${fromWildcards(text)}$`;
}

function ownRequests(section: Section, { documentRoot }: ApacheServer): RequestSet {
  const { key, args } = section;
  const isRegex = key.endsWith("match") || args[0] === "~";
  const text = args.at(-1) ?? "";
  if (!isScoped(section)) return ALL_REQUESTS;
  if (/^(if|else)/.test(key)) return unknown("the expression of an If is not read");
  if (isRegex && /\(\?(?!i\))|\\[dD]/.test(text)) return unknown("its pattern uses Perl's extensions");
  if (key.startsWith("location")) return isRegex ? searched(text) : below(text);
  if (key.startsWith("files")) return searched(filePattern(text, isRegex));
  if (!isRegex && !related(text.replace(/[^/]*[*?[].*/, ""), documentRoot)) return NO_REQUESTS;
  if (isRegex || /[*?[]/.test(text)) return unknown("a pattern of folders cannot be turned into paths");
  return below(text.replace(/\/+$/, "").slice(documentRoot.replace(/\/$/, "").length));
}

/** Whether one folder holds the other. */
function related(folder: string, documentRoot: string): boolean {
  const [a, b] = [folder, documentRoot].map((path) => path.replace(/\/*$/, "/")) as [string, string];
  return a.startsWith(b) || b.startsWith(a);
}

/** The requests that a section applies to. */
export function requestsIn(section: Section | undefined, server: ApacheServer): RequestSet {
  return section ? all([requestsIn(section.parent, server), ownRequests(section, server)]) : ALL_REQUESTS;
}

export const isScoped = ({ key }: Section): boolean => KINDS.includes(key.replace(/match$/, ""));

/** The section that Apache applies last comes first: conditions, locations, then files, then folders from the deepest. */
export function byPrecedence(sections: Section[]): Section[] {
  const rank = ({ key, args, parent }: Section): number => {
    const kind = KINDS.indexOf(key.replace(/match$/, ""));
    // Globule's manual puts files within a location, to override it.
    if (kind === 1 && parent?.key.startsWith("location")) return 2.5e4;
    return kind * 1e4 + (kind === 0 ? (args.at(-1) ?? "").split("/").filter(Boolean).length : 0);
  };
  return sections.toSorted((a, b) => rank(a) - rank(b)).toReversed();
}
