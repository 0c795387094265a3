import { createHash, timingSafeEqual } from "node:crypto";
import { type Address, compileNetworks } from "../../http/address.ts";
import type { Fields } from "../../http/fields.ts";
import { compileHosts, firstHostOf } from "../../http/match.ts";
import type { Component, SiteBundle } from "../../runtime/component.ts";
import { plainSpelling } from "../log/purge.ts";
import type { Purges } from "../purges.ts";

export interface PurgeUrl {
  /** Empty for every host. */
  host: string;
  target: string;
}

interface PurgeRules {
  allows(client: Address, headers: Fields): boolean;
  serves(host: string): boolean;
  /**
   * The URLs that a URL from `POST /purge` or HTCP may mean, which at a remote include the home's. Empty if the site
   * does not serve it. PURGE and BAN do not need this, because admission has already mapped their URL.
   */
  resolve(url: PurgeUrl): PurgeUrl[];
}

/** What the handlers of PURGE and BAN, `POST /purge` and HTCP share. */
export interface PurgeApi extends Pick<Purges, "submit" | "countRefusal">, Component {
  rules(): PurgeRules;
  /** The names under which the log knows a URL. An empty host stands for every host. */
  namesOf(url: PurgeUrl): string[];
}

/** `urlsOf` gives each `Entry.url` that a URL may be stored under. */
export function createPurgeApi(purges: Purges, urlsOf: (host: string, target: string) => string[]): PurgeApi {
  let rules: PurgeRules = { allows: () => false, serves: () => false, resolve: () => [] };
  return {
    rules: () => rules,
    namesOf: ({ host, target }) => [...new Set([host + target, ...urlsOf(host, target)].map(plainSpelling))],
    submit: purges.submit,
    countRefusal: purges.countRefusal,
    prepare(bundle) {
      const next = compilePurgeRules(bundle);
      return { commit: () => void (rules = next) };
    },
  };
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

function compilePurgeRules(bundle: SiteBundle<{ rules: { hosts?: string[] } }>): PurgeRules {
  const { config, secrets, home } = bundle;
  const { site } = config;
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
    resolve({ host: named, target }) {
      const host = serves(named) ? named : homeHost;
      const targets = prefix && target.startsWith(`${prefix}/`) ? [target, target.slice(prefix.length)] : [target];
      return host === undefined ? [] : targets.map((each) => ({ host, target: each }));
    },
  };
}
