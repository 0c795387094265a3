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

/** Maps between a remote's URLs and its home's. Behind the door all URLs are the home's, so purges mean the same. */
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

  /** The visit as the home would have had it, or what keeps it from being one. */
  toHome(visit: ClientRequest): ClientRequest | Problem {
    const { prefix } = this;
    const { scheme, target } = visit;
    if (prefix !== "" && !target.startsWith(`${prefix}/`)) {
      if (rawPath(target) !== prefix) return OUTSIDE;
      const headers = { Location: `${prefix}/${target.slice(prefix.length)}` };
      return { ...OUTSIDE, status: 308, reason: "prefix-root", message: "The site is in this folder.", headers };
    }
    if (this.#climbsOut(visit)) return OUTSIDE;
    let place: Authority | undefined;
    // A purge with no host is for every host.
    if (visit.host !== "" && !this.#serves(visit.host)) {
      const host = this.#firstHost;
      if (host === undefined) return UNKNOWN_HOST;
      const port = scheme === "https" ? 443 : 80;
      place = { scheme, host, authority: host, keyBase: `${scheme}://${host}`, port, served: true };
    }
    const atHome = visit.movedTo(target.slice(prefix.length), this.#ports[scheme], place);
    atHome.strippedPrefix = prefix;
    return atHome;
  }

  /** `PREFIX/../page` would be the home's `/page`, though this site's own rules never judged it as `PREFIX/page`. */
  #climbsOut({ unusualPath }: ClientRequest): boolean {
    if (this.prefix === "" || unusualPath === undefined) return false;
    const judged = pathInterpretations(unusualPath);
    return [...pathInterpretations(unusualPath.slice(this.prefix.length))].some(
      (path) => !judged.has(this.prefix + path),
    );
  }

  /** Points the origin's redirects and cookies at the remote, so that its client stays there. */
  fromHome(headers: Fields, outer: Request, inner: Request): Fields {
    for (const name of ["Location", "Content-Location"]) {
      const [reference = ""] = headers.all(name.toLowerCase());
      const [, scheme = "", authority, path = ""] = REFERENCE.exec(reference)!;
      if (authority === undefined ? !path.startsWith("/") : authority.toLowerCase() !== inner.authority) continue;
      // Only the home is known to take the other scheme.
      if (scheme !== "" && scheme.toLowerCase() !== `${outer.scheme}:` && outer.host !== inner.host) continue;
      const base = authority === undefined ? "" : `${scheme}//${outer.authority}`;
      headers = headers.set(name, `${base}${this.prefix}${path.startsWith("/") ? "" : "/"}${path}`);
    }
    const cookies = this.prefix === "" ? [] : headers.all("set-cookie");
    if (cookies.length > 0) headers = headers.without(["set-cookie"]);
    for (const cookie of cookies) {
      // Browsers take a `__Host-` cookie only with the path `/`.
      const moved = cookie.startsWith("__Host-")
        ? cookie
        : cookie.replace(/(;\s*path\s*=\s*)\//gi, `$1${this.prefix}/`);
      headers = headers.append("Set-Cookie", moved);
    }
    return headers;
  }
}
