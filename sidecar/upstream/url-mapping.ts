import { unescape } from "node:querystring";
import type { Fields } from "../http/fields.ts";
import { UpstreamFailure } from "./failure.ts";

/** A `..` segment, as any common server would read one. */
const DOT_DOT_SEGMENT = /[/\\]\.\.(?:[/\\;#]|$)/;

/** Maps between the site's URLs and those of an origin that has a path prefix or a Host of its own. */
export class OriginUrlMapping {
  readonly #scheme: string;
  readonly #prefix: string;
  readonly #host: string | undefined;

  constructor(url: URL, host: string | undefined) {
    this.#scheme = url.protocol;
    this.#prefix = url.pathname.replace(/\/+$/, "");
    this.#host = host?.toLowerCase();
  }

  originTarget(target: string): string {
    if (!target.startsWith("/")) throw new UpstreamFailure("bad-request");
    if (this.#prefix === "") return target;
    if (DOT_DOT_SEGMENT.test(unescape(target.split("?", 1)[0]!))) throw new UpstreamFailure("bad-request");
    return this.#prefix + target;
  }

  /** Points the origin's references to itself back at the site. */
  rewriteLocations(headers: Fields, authority: string): Fields {
    if (this.#prefix === "" && this.#host === undefined) return headers;
    for (const name of ["Location", "Content-Location"]) {
      const [reference] = headers.all(name.toLowerCase());
      const mapped = reference && this.#toSiteUrl(reference, authority);
      if (mapped && mapped !== reference) headers = headers.set(name, mapped);
    }
    return headers;
  }

  #toSiteUrl(reference: string, authority: string): string | undefined {
    const [, base = "", scheme, host, path = ""] = /^((https?:)?\/\/([^/?#]*))?(.*)$/is.exec(reference) ?? [];
    if (host !== undefined && host.toLowerCase() !== (this.#host ?? authority)) return undefined;
    if (!path.startsWith(`${this.#prefix}/`)) return undefined;
    const rest = path.slice(this.#prefix.length);
    if (this.#host === undefined && base !== "") return base + rest;
    // A change of scheme means more than a path can say, and a path that starts with two slashes names a host.
    if ((scheme && scheme.toLowerCase() !== this.#scheme) || /^\/\t*[/\\]/.test(rest)) return undefined;
    return rest;
  }
}
