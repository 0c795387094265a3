import { ageFieldMs, directiveMs, parseCacheControl } from "../cache/directives.ts";
import { setsCookie } from "../cache/storable.ts";
import { formatHttpDate, parseHttpDate } from "../http/date.ts";
import type { Fields } from "../http/fields.ts";
import { tokenList } from "../http/hop-by-hop.ts";

const RESTRICTIONS = ["no-store", "private", "must-revalidate", "proxy-revalidate", "no-transform"];

/** These fields describe the template's bytes, and so are wrong for the page. */
const TEMPLATE_ONLY_FIELDS = [
  "etag",
  "last-modified",
  "accept-ranges",
  "content-encoding",
  "content-range",
  "content-md5",
  "content-digest",
  "repr-digest",
  "digest",
];
const FRESHNESS_FIELDS = ["cache-control", "cdn-cache-control", "expires", "age", "date"];

/** How caches downstream may store a page: no more freely than its template or any of its fragments. */
export class PageCacheability {
  readonly #directives = new Set<string>();
  readonly #vary = new Map<string, string>();
  #anyCacheMs = Infinity;
  #sharedCacheMs = Infinity;

  /** `isShared`: this cache would give the same piece to any client whose request varies alike. */
  add(headers: Fields, isShared: boolean, nowMs: number): void {
    const directives = parseCacheControl(headers.get("cache-control"));
    for (const name of RESTRICTIONS) if (directives.has(name)) this.#directives.add(name);
    if (!isShared || setsCookie(headers)) this.#directives.add("private");
    for (const name of tokenList(headers.get("vary"))) {
      const capitalized = name.replace(/\b[a-z]/g, (first) => first.toUpperCase());
      if (name !== "accept-encoding") this.#vary.set(name, capitalized);
    }
    const expiresMs = parseHttpDate(headers.get("expires"), nowMs) ?? 0;
    const dateMs = parseHttpDate(headers.get("date"), nowMs) ?? nowMs;
    const lifetimeMs = directiveMs(directives, "max-age") ?? expiresMs - dateMs;
    const ageMs = directives.get("no-cache") === "" ? Infinity : ageFieldMs(headers);
    this.#anyCacheMs = Math.min(this.#anyCacheMs, lifetimeMs - ageMs);
    this.#sharedCacheMs = Math.min(this.#sharedCacheMs, (directiveMs(directives, "s-maxage") ?? lifetimeMs) - ageMs);
  }

  /** For a page that lacks a fragment, or whose fragments are not all known yet. */
  forbidStoring(): void {
    this.#directives.add("private").add("no-store");
  }

  get mayTransform(): boolean {
    return !this.#directives.has("no-transform");
  }

  /** The page's fields, before any coding. A page that had no includes keeps the freshness of its template. */
  pageFields(template: Fields, page: { hasNoIncludes: boolean; mayCompress: boolean }, nowMs: number): Fields {
    let fields = template.without([...TEMPLATE_ONLY_FIELDS, "vary", ...(page.hasNoIncludes ? [] : FRESHNESS_FIELDS)]);
    if (!page.hasNoIncludes) fields = fields.append("Cache-Control", this.#cacheControl());
    if (!fields.has("date")) fields = fields.append("Date", formatHttpDate(nowMs));
    const vary = [...this.#vary.values(), ...(page.mayCompress ? ["Accept-Encoding"] : [])];
    return vary.length > 0 ? fields.append("Vary", vary.join(", ")) : fields;
  }

  /** The lifetimes in it are the remaining ones, so the page needs no Age. */
  #cacheControl(): string {
    const directives = this.#directives;
    if (directives.has("no-store")) return `private, no-store${this.mayTransform ? "" : ", no-transform"}`;
    const [any, shared] = [this.#anyCacheMs, this.#sharedCacheMs].map((ms) => Math.max(0, Math.floor(ms / 1000)));
    const forShared = any === shared || directives.has("private") ? [] : [`s-maxage=${shared}`];
    return [...RESTRICTIONS.filter((name) => directives.has(name)), `max-age=${any}`, ...forShared].join(", ");
  }
}
