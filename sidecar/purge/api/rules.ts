import { createHash, timingSafeEqual } from "node:crypto";
import type { Bundle, SiteConfig } from "../../../crds/rendered.ts";
import { type Address, compileNetworks } from "../../http/address.ts";
import type { Fields } from "../../http/fields.ts";
import { compileHosts, firstHostOf } from "../../http/match.ts";
import type { Purges } from "../purges.ts";

export interface PurgeUrl {
  /** Empty for every host. */
  host: string;
  target: string;
}

export interface PurgeRules {
  allows(client: Address, headers: Fields): boolean;
  serves(host: string): boolean;
  /** For a URL that has not come through the door: at a remote it may stand for the home's. None: it is not served. */
  readingsOf(url: PurgeUrl): PurgeUrl[];
}

/** What holds until there is a configuration. */
export const NO_PURGE_RULES: PurgeRules = {
  allows: () => false,
  serves: () => false,
  readingsOf: () => [],
};

/** What the handlers of PURGE and BAN, `POST /purge` and HTCP share. */
export interface PurgeApi extends Pick<Purges, "submit" | "countRefusal"> {
  rules(): PurgeRules;
  /** The names under which the log knows a URL. An empty host stands for every host. */
  namesOf(host: string, target: string): string[];
}

function digest(text: string): Buffer {
  return createHash("sha256").update(text).digest();
}

function compileToken(token: string): (headers: Fields) => boolean {
  const expected = digest(token);
  return (headers) =>
    [/^bearer +(.+)/i.exec(headers.get("authorization") ?? "")?.[1], headers.get("x-purge-token")].some(
      (given) => given && timingSafeEqual(digest(given), expected),
    );
}

export function compilePurgeRules({
  config: { site },
  secrets,
  home,
}: Bundle<SiteConfig> & { home?: { rules: { hosts?: string[] } } }): PurgeRules {
  // A remote stores entries under its home's hosts.
  const { hosts } = home?.rules ?? site;
  const { from, tokenSecretRef: ref } = site.purge ?? {};
  const token = ref && secrets.values[ref.name]?.[ref.key]?.trim();
  if (ref && !token) throw new Error(`spec.purge.tokenSecretRef: Secret ${ref.name} has no token under ${ref.key}`);
  const isFrom = from && compileNetworks(from);
  const hasToken = token ? compileToken(token) : undefined;
  const isHost = hosts && compileHosts(hosts);
  const prefix = site.replicaOf?.pathPrefix?.replace(/\/$/, "");
  const serves = (host: string): boolean => host === "" || (isHost?.(host) ?? true);
  const homeHost = site.replicaOf && firstHostOf(hosts);
  return {
    allows: (client, headers) =>
      Boolean(isFrom ?? hasToken) && (isFrom?.(client) ?? true) && (hasToken?.(headers) ?? true),
    serves,
    readingsOf({ host: named, target }) {
      const host = serves(named) ? named : homeHost;
      const targets = prefix && target.startsWith(`${prefix}/`) ? [target, target.slice(prefix.length)] : [target];
      return host === undefined ? [] : targets.map((each) => ({ host, target: each }));
    },
  };
}
