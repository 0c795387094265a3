/** What the origin publishes. A body follows from its page, version and reader, so the checker can make it again. */
const KIB = 1024;
const LONG = "max-age=3600";

interface Kind {
  count: number;
  bytes: number;
  cacheControl: string;
  /** Its part of the requests. */
  weight: number;
  /** Whom a response is for: one request, or every request with that cookie. Absent: everybody. */
  madeFor?: "request" | "cookie";
}

export const KINDS: Record<string, Kind> = {
  hot: { count: 12, bytes: 3 * KIB, cacheControl: LONG, weight: 8 },
  cold: { count: 12_000, bytes: 200 * KIB, cacheControl: LONG, weight: 6 },
  sliced: { count: 6, bytes: 900 * KIB, cacheControl: LONG, weight: 2 },
  chunked: { count: 12, bytes: 40 * KIB, cacheControl: LONG, weight: 2 },
  brief: { count: 6, bytes: 2 * KIB, cacheControl: "max-age=1", weight: 2 },
  lenient: { count: 6, bytes: 2 * KIB, cacheControl: "max-age=2, stale-if-error=600", weight: 2 },
  varied: { count: 4, bytes: 2 * KIB, cacheControl: LONG, weight: 2, madeFor: "cookie" },
  private: { count: 2, bytes: 2 * KIB, cacheControl: `private, ${LONG}`, weight: 1, madeFor: "request" },
  unstored: { count: 2, bytes: 90 * KIB, cacheControl: "no-store", weight: 1, madeFor: "request" },
  authorized: { count: 2, bytes: 2 * KIB, cacheControl: LONG, weight: 1, madeFor: "request" },
  cookie: { count: 2, bytes: 2 * KIB, cacheControl: LONG, weight: 1, madeFor: "request" },
  // Public in its even versions and private in its odd ones.
  fickle: { count: 2, bytes: 2 * KIB, cacheControl: LONG, weight: 2 },
};

export interface Page extends Kind {
  kind: string;
  path: string;
  tag: string;
}

export const PAGES: Record<string, Page[]> = Object.fromEntries(
  Object.entries(KINDS).map(([kind, traits]) => [
    kind,
    Array.from({ length: traits.count }, (_, index) => ({
      ...traits,
      kind,
      path: `/${kind}/${index}`,
      tag: `${kind}-${index >> 1}`,
    })),
  ]),
);

export const isSecret = (page: Page, version: number) => page.kind === "fickle" && version % 2 === 1;

/** `headers` are the request's. Each has an `x-reader` of its own. */
export function readerOf(page: Page, version: number, headers: Record<string, unknown>) {
  if (page.madeFor === "request" || isSecret(page, version)) return String(headers["x-reader"]);
  return page.madeFor === "cookie" ? String(headers.cookie) : "everybody";
}

export const etagOf = (version: number, reader: string) => `"${version}:${reader}"`;

/** Every KiB is marked with its offset, so a piece in the wrong place shows. Versions come in pairs of one length. */
export function bodyOf(page: Page, version: number, reader: string) {
  const body = Buffer.alloc(page.bytes + ((version >> 1) % 7) * 101, `${page.path} v${version} for ${reader}\n`);
  for (let offset = KIB - 12; offset < body.length; offset += KIB) body.write(`@${offset} `, offset);
  return body;
}
