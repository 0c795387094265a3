import { ageFieldMs, directiveMs, parseCacheControl } from "../cache/directives.ts";
import { setsCookie } from "../cache/storable.ts";
import { parseHttpDate } from "../http/date.ts";
import type { Fields } from "../http/fields.ts";
import { tokenList } from "../http/hop-by-hop.ts";

const BINDING = ["no-store", "private", "must-revalidate", "proxy-revalidate", "no-transform"];

/** What caches downstream may do with a page: no more than with any one of its pieces. */
export class PageCacheability {
  readonly #directives = new Set<string>();
  readonly #vary = new Map<string, string>();
  #anyCacheMs = Infinity;
  #sharedCacheMs = Infinity;

  /** `isShared`: this cache would give the same piece to any client whose request varies alike. */
  add(headers: Fields, isShared: boolean, nowMs: number): void {
    const directives = parseCacheControl(headers.get("cache-control"));
    for (const name of BINDING) if (directives.has(name)) this.#directives.add(name);
    if (!isShared || setsCookie(headers)) this.#directives.add("private");
    for (const name of tokenList(headers.get("vary"))) {
      if (name !== "accept-encoding")
        this.#vary.set(
          name,
          name.replace(/\b[a-z]/g, (first) => first.toUpperCase()),
        );
    }
    const expiresMs = parseHttpDate(headers.get("expires"), nowMs) ?? 0;
    const dateMs = parseHttpDate(headers.get("date"), nowMs) ?? nowMs;
    const lifetimeMs = directiveMs(directives, "max-age") ?? expiresMs - dateMs;
    const ageMs = directives.get("no-cache") === "" ? Infinity : ageFieldMs(headers);
    this.#anyCacheMs = Math.min(this.#anyCacheMs, lifetimeMs - ageMs);
    this.#sharedCacheMs = Math.min(this.#sharedCacheMs, (directiveMs(directives, "s-maxage") ?? lifetimeMs) - ageMs);
  }

  /** For a page that lacks a fragment, or whose fragments are not all known yet. */
  forbid(): void {
    this.#directives.add("private").add("no-store");
  }

  get mayTransform(): boolean {
    return !this.#directives.has("no-transform");
  }

  get vary(): string[] {
    return [...this.#vary.values()];
  }

  /** Lifetimes are what is left of them, so the page needs no Age. */
  get cacheControl(): string {
    const directives = this.#directives;
    if (directives.has("no-store")) return `private, no-store${this.mayTransform ? "" : ", no-transform"}`;
    const [any, shared] = [this.#anyCacheMs, this.#sharedCacheMs].map((ms) => Math.max(0, Math.floor(ms / 1000)));
    const forShared = any === shared || directives.has("private") ? [] : [`s-maxage=${shared}`];
    return [...BINDING.filter((name) => directives.has(name)), `max-age=${any}`, ...forShared].join(", ");
  }
}
