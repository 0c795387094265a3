import { RE2JS } from "re2js";
import type { Match } from "../../crds/fields/match.ts";
import { compileNetworks } from "./address.ts";
import type { Request } from "./request.ts";

export type Matchable = Pick<Request, "method" | "host" | "path" | "port" | "client" | "headers">;
export type Matcher = (request: Matchable) => boolean;

/** `*` is the only special character. The leftmost fit of each piece is always right, so nothing backtracks. */
function compileGlob(glob: string): (text: string) => boolean {
  const [first = "", ...middle] = glob.split("*");
  const last = middle.pop() ?? "";
  return (text) => {
    if (!text.startsWith(first) || !text.endsWith(last)) return false;
    let at = first.length;
    for (const piece of middle) {
      const found = text.indexOf(piece, at);
      if (found < 0) return false;
      at = found + piece.length;
    }
    return at <= text.length - last.length;
  };
}

/** Whether any of the globs covers the whole text. */
export function compileGlobs(globs: readonly string[]): (text: string) => boolean {
  const exact = new Set(globs.filter((glob) => !glob.includes("*")));
  const tests = globs.filter((glob) => glob.includes("*")).map(compileGlob);
  if (exact.size > 0) tests.unshift((text) => exact.has(text));
  return tests.length === 1 ? tests[0]! : (text) => tests.some((test) => test(text));
}

export function compileHosts(hosts: readonly string[]): (host: string) => boolean {
  return compileGlobs(hosts.map((host) => host.toLowerCase().replace(/\.$/, "")));
}

/** An absent match holds for every request. */
export function compileMatch({ hosts, paths, pathRegex, methods, from, headers, ports }: Match = {}): Matcher {
  const tests: Matcher[] = [];
  if (methods) {
    const allowed = new Set(methods.map((method) => method.toUpperCase()));
    tests.push((request) => allowed.has(request.method));
  }
  if (ports) tests.push((request) => ports.includes(request.port));
  if (hosts) {
    const covers = compileHosts(hosts);
    tests.push((request) => covers(request.host));
  }
  if (paths) {
    const covers = compileGlobs(paths);
    tests.push((request) => covers(request.path));
  }
  if (from) {
    const holds = compileNetworks(from);
    tests.push((request) => holds(request.client));
  }
  for (const [name, globs] of Object.entries(headers ?? {})) {
    const [lowerCaseName, covers] = [name.toLowerCase(), compileGlobs(globs)];
    tests.push((request) => request.headers.all(lowerCaseName).some(covers));
  }
  if (pathRegex) {
    const regex = RE2JS.compile(pathRegex);
    tests.push((request) => regex.test(request.path));
  }
  return tests.length === 1 ? tests[0]! : (request) => tests.every((test) => test(request));
}

/** The host that stands for a site where a request names none of them. */
export function firstHostOf(hosts: readonly string[] | undefined): string | undefined {
  return hosts
    ?.find((host) => !host.includes("*"))
    ?.toLowerCase()
    .replace(/\.$/, "");
}
