/** Anything in a target's path that may make origins read it otherwise than it is spelt. */
const UNUSUAL = /[%;\\\x80-\xff]|\/[./]/;

/** A byte that is not UTF-8 becomes U+FFFD, and a `%` that starts no escape stays. */
function decode(path: string): string {
  if (!/[%\x80-\xff]/.test(path)) return path;
  try {
    if (!/[\x80-\xff]/.test(path)) return decodeURIComponent(path);
  } catch {
    // It is read a byte at a time below.
  }
  const bytes = path.replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
  return Buffer.from(bytes, "latin1").toString();
}

function mergeSlashes(path: string): string {
  return path.replace(/\/{2,}/g, "/");
}

/** RFC 3986 §5.2.4. */
function removeDots(path: string): string {
  if (!path.includes("/.")) return path;
  const segments = path.split("/").slice(1);
  const kept: string[] = [];
  for (const segment of segments) {
    if (segment === "..") kept.pop();
    else if (segment !== ".") kept.push(segment);
  }
  if (segments.at(-1) === "." || segments.at(-1) === "..") kept.push("");
  return `/${kept.join("/")}`;
}

/** The target's path, as it was sent. */
export function rawPath(target: string): string {
  const query = target.indexOf("?");
  return query < 0 ? target : target.slice(0, query);
}

export function isPlainPath(raw: string): boolean {
  return !UNUSUAL.test(raw);
}

/** The path as nginx and Apache read it: decoded, with no doubled slashes and no dot segments. */
export function normalisePath(raw: string): string {
  return removeDots(mergeSlashes(decode(raw)));
}

/**
 * The paths that one origin or another takes a spelling for. Servlet containers drop `;parameters`, Windows takes `\`
 * for `/`, URL parsers resolve dots before they decode or merge slashes, and many frameworks resolve nothing.
 */
export function pathInterpretations(raw: string): Set<string> {
  const paths = new Set<string>();
  if (!/[;\\]|\/[./]|%(2[ef]|5c|3b)/i.test(raw)) return paths.add(normalisePath(raw));
  const withoutParameters = (path: string): string => path.replace(/;[^/]*/g, "");
  const withSlashes = (path: string): string => path.replace(/\\|%5c/gi, "/");
  for (const spelling of new Set([
    raw,
    withoutParameters(raw),
    withSlashes(raw),
    withSlashes(withoutParameters(raw)),
  ])) {
    paths.add(normalisePath(spelling));
    paths.add(mergeSlashes(removeDots(decode(spelling))));
    paths.add(mergeSlashes(decode(removeDots(spelling.replace(/%2e/gi, ".")))));
    paths.add(mergeSlashes(decode(spelling)));
  }
  return paths;
}
