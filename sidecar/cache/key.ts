import { hash } from "node:crypto";
import { unescape } from "node:querystring";
import type { ReplicaPolicySpec } from "../../crds/replica-policy.ts";
import { compileGlobs } from "../http/match.ts";
import type { Request } from "../http/request.ts";
import { parseCookies } from "./cookies.ts";

export interface KeyRule {
  /** The path and query that are stored, and that a fill asks for. */
  targetOf(target: string): string;
  /** What the request's headers and cookies add to the key. */
  suffixOf(request: Request): string;
}

/** No hop changes these, so the client's own value is the one that the origin sees. */
const UNCHANGED_FIELDS = new Set(["accept", "accept-encoding", "accept-language", "cookie", "origin", "user-agent"]);

/** A request field as the origin sees it. Going by the client's claim instead would let it poison others' entries. */
export function fieldAtOrigin(request: Request, name: string): string | undefined {
  return (UNCHANGED_FIELDS.has(name) ? request.headers : request.upstreamHeaders()).get(name);
}

/** Keeps credentials out of keys, which reach the disk and `spindrift explain`. */
export function digestOf(text: string): string {
  return hash("sha256", text, "base64url");
}

function compileTarget({ ignoreQuery, keepQuery, sortQuery }: KeySpec): KeyRule["targetOf"] {
  if (!ignoreQuery?.length && !keepQuery && !sortQuery) return (target) => target;
  const ignores = compileGlobs(ignoreQuery ?? []);
  const keeps = compileGlobs(keepQuery ?? ["*"]);
  return (target) => {
    const mark = target.indexOf("?");
    if (mark < 0) return target;
    const parameters = target
      .slice(mark + 1)
      .split("&")
      .map((text) => ({ text, name: unescape(text.split("=", 1)[0]!) }))
      .filter(({ text, name }) => text !== "" && keeps(name) && !ignores(name));
    // The sort is stable: the order of a repeated parameter carries meaning.
    if (sortQuery) parameters.sort((a, b) => (a.name < b.name ? -1 : a.name > b.name ? 1 : 0));
    return target.slice(0, parameters.length > 0 ? mark + 1 : mark) + parameters.map(({ text }) => text).join("&");
  };
}

function compileSuffix({ headers = [], cookies = [] }: KeySpec): KeyRule["suffixOf"] {
  if (headers.length + cookies.length === 0) return () => "";
  const names = headers.map((name) => name.toLowerCase());
  return (request) => {
    const sent = cookies.length > 0 ? parseCookies(request.headers.get("cookie")) : [];
    const parts = [
      names.map((name) => [name, fieldAtOrigin(request, name)]),
      cookies.map((name) => [name, ...sent.filter((cookie) => cookie.name === name).map(({ pair }) => pair)]),
    ];
    return ` ${digestOf(JSON.stringify(parts))}`;
  };
}

type KeySpec = NonNullable<ReplicaPolicySpec["key"]>;

export function compileKey(spec: KeySpec): KeyRule {
  return { targetOf: compileTarget(spec), suffixOf: compileSuffix(spec) };
}
