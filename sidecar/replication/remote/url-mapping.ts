import { UNKNOWN_HOST } from "../../filters/refusals.ts";
import type { Authority } from "../../http/authority.ts";
import type { ClientRequest } from "../../http/client-request.ts";
import type { Fields } from "../../http/fields.ts";
import type { Problem } from "../../http/local-response.ts";
import { compileHosts, firstHostOf } from "../../http/match.ts";
import { pathInterpretations, rawPath } from "../../http/path.ts";
import type { Request } from "../../http/request.ts";
import type { HomeConfig } from "../home-config.ts";

const OUTSIDE: Problem = {
  status: 404,
  reason: "outside-prefix",
  message: "This site has nothing at that path.",
  proxyError: "destination_not_found",
};

const REFERENCE = /^(?:(https?:)?\/\/([^/?#]*))?(.*)$/is;

/** Maps between a remote's URLs and its home's. After admission all URLs are the home's, so purges mean the same. */
export class HomeUrlMapping {
  readonly prefix: string;
  readonly #ports: HomeConfig["ports"];
  readonly #serves: (host: string) => boolean;
  readonly #firstHost: string | undefined;

  constructor(pathPrefix: string | undefined, { rules: { hosts }, ports }: HomeConfig) {
    this.prefix = pathPrefix?.replace(/\/$/, "") ?? "";
    this.#ports = ports;
    this.#serves = hosts ? compileHosts(hosts) : () => true;
    this.#firstHost = firstHostOf(hosts);
  }

  /** The request as the home would have received it, or the problem if it has no URL at the home. */
  toHome(request: ClientRequest): ClientRequest | Problem {
    const { prefix } = this;
    const { scheme, target } = request;
    if (prefix !== "" && !target.startsWith(`${prefix}/`)) {
      if (rawPath(target) !== prefix) return OUTSIDE;
      const headers = { Location: `${prefix}/${target.slice(prefix.length)}` };
      return { ...OUTSIDE, status: 308, reason: "prefix-root", message: "The site is in this folder.", headers };
    }
    if (this.#escapesPrefix(request)) return OUTSIDE;
    let authority: Authority | undefined;
    // A purge with no host is for every host.
    if (request.host !== "" && !this.#serves(request.host)) {
      const host = this.#firstHost;
      if (host === undefined) return UNKNOWN_HOST;
      const port = scheme === "https" ? 443 : 80;
      authority = { scheme, host, authority: host, keyBase: `${scheme}://${host}`, port, served: true };
    }
    const atHome = request.movedTo(target.slice(prefix.length), this.#ports[scheme], authority);
    atHome.strippedPrefix = prefix;
    return atHome;
  }

  /** `PREFIX/../page` would be the home's `/page`, though this site's own rules never checked it as `PREFIX/page`. */
  #escapesPrefix({ unusualPath }: ClientRequest): boolean {
    if (this.prefix === "" || unusualPath === undefined) return false;
    const checked = pathInterpretations(unusualPath);
    return [...pathInterpretations(unusualPath.slice(this.prefix.length))].some(
      (path) => !checked.has(this.prefix + path),
    );
  }

  /** Points the origin's redirects and cookies at the remote, so that its client stays there. */
  fromHome(headers: Fields, atRemote: Request, atHome: Request): Fields {
    for (const name of ["Location", "Content-Location"]) {
      const mapped = this.#mapReference(headers.all(name.toLowerCase())[0] ?? "", atRemote, atHome);
      if (mapped !== undefined) headers = headers.set(name, mapped);
    }
    const cookies = this.prefix === "" ? [] : headers.all("set-cookie");
    if (cookies.length > 0) headers = headers.without(["set-cookie"]);
    for (const cookie of cookies) headers = headers.append("Set-Cookie", this.#mapCookie(cookie));
    return headers;
  }

  /** Undefined if the reference stays as it is. */
  #mapReference(reference: string, atRemote: Request, atHome: Request): string | undefined {
    const [, scheme = "", authority, path = ""] = REFERENCE.exec(reference)!;
    if (authority === undefined ? !path.startsWith("/") : authority.toLowerCase() !== atHome.authority)
      return undefined;
    // Only the home's host is known to take the other scheme.
    if (scheme !== "" && scheme.toLowerCase() !== `${atRemote.scheme}:` && atRemote.host !== atHome.host)
      return undefined;
    const base = authority === undefined ? "" : `${scheme}//${atRemote.authority}`;
    return `${base}${this.prefix}${path.startsWith("/") ? "" : "/"}${path}`;
  }

  #mapCookie(cookie: string): string {
    // Browsers take a `__Host-` cookie only with the path `/`.
    return cookie.startsWith("__Host-") ? cookie : cookie.replace(/(;\s*path\s*=\s*)\//gi, `$1${this.prefix}/`);
  }
}
