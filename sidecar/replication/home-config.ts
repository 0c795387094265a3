import { z } from "zod";
import { siteSettings, type SiteSettings } from "../../crds/cache-site.ts";
import { match } from "../../crds/fields/match.ts";
import { port } from "../../crds/fields/network.ts";
import { referencesIn } from "../../crds/fields/reference.ts";
import type { Bundle, SiteConfig } from "../../crds/rendered.ts";
import { replicaPolicySpec } from "../../crds/replica-policy.ts";
import { catalogsOf, statementCatalog } from "../database/catalog.ts";
import type { SiteBundle } from "../runtime/component.ts";
import { type AuthorizedRemote, backupKeyOf } from "./link/keys.ts";

export const HOME_CONFIG_TOPIC = "terms.1";

const rules = siteSettings.pick({
  hosts: true,
  access: true,
  accessLog: true,
  requestHeaders: true,
  responseHeaders: true,
});

/**
 * The part of a home's configuration that governs its remotes. The field names are on the wire and in a remote's saved
 * copy. It is strict, because a remote that ignored an unknown rule could let anybody in.
 */
export const homeConfigSchema = z.strictObject({
  policy: replicaPolicySpec,
  rules,
  /** What `rules` refer to, and no other secret. */
  secrets: z.record(z.string(), z.record(z.string(), z.string())),
  /** The listener that a remote's client counts as having come to, by scheme. */
  ports: z.strictObject({ http: port, https: port }),
  /** The `match` of each origin, by which a remote keeps their content apart. */
  origins: z.array(match),
  databases: z.array(statementCatalog).optional(),
  /** By remote, the host in its `url`, under which a Redirector's clients come to it. */
  remoteHosts: z.record(z.string(), z.string()).optional(),
  /** Only a Backup is told these. */
  forBackup: z
    .strictObject({
      /** The remotes that may link to it, with their keys. See {@link authorizedRemotesOf}. */
      guests: z.array(
        z.strictObject({ name: z.string(), keys: z.array(z.strictObject({ identity: z.string(), psk: z.base64() })) }),
      ),
      /** Which of `origins` are directories, or databases, which have no pages to copy either. */
      directories: z.array(z.int()),
      sitemaps: z.array(z.string()).optional(),
      isSecure: z.boolean(),
    })
    .optional(),
});
export type HomeConfig = z.infer<typeof homeConfigSchema>;

export function homeConfigOf(bundle: Bundle<SiteConfig>): HomeConfig {
  const { config, secrets } = bundle;
  const { site, policy } = config;
  const own = rules.parse(Object.fromEntries(Object.entries(site).filter(([key]) => key in rules.shape)));
  const referred: HomeConfig["secrets"] = {};
  for (const { name, keys = [] } of referencesIn(rules, own)) {
    for (const key of keys) (referred[name] ??= {})[key] = secrets.values[name]?.[key] ?? "";
  }
  const portFor = (secure: boolean): number =>
    (site.listeners.find(({ tls }) => (tls !== undefined) === secure) ?? site.listeners[0]!).port;
  return {
    policy,
    rules: own,
    secrets: referred,
    ports: { http: portFor(false), https: portFor(true) },
    // A database is in no group of origins, so its match does not partition the cache.
    origins: (site.origins ?? []).map((origin) => (origin.database ? {} : (origin.match ?? {}))),
    databases: catalogsOf(bundle),
    remoteHosts: Object.fromEntries(
      (site.remotes ?? []).flatMap(({ name, url }) => (url === undefined ? [] : [[name, new URL(url).hostname]])),
    ),
  };
}

export function backupConfigOf(site: SiteSettings, remotes: Map<string, AuthorizedRemote>): HomeConfig["forBackup"] {
  return {
    guests: Array.from(remotes, ([name, { keys }]) => ({
      name,
      keys: keys.map(backupKeyOf).map(({ identity, psk }) => ({ identity, psk: psk.toString("base64") })),
    })),
    directories: (site.origins ?? []).flatMap(({ directory, database }, index) =>
      (directory ?? database) ? index : [],
    ),
    sitemaps: site.warm?.sitemaps,
    isSecure: site.listeners.some(({ tls }) => tls !== undefined),
  };
}

/** The remotes that may link to a Backup. Without the home's configuration there are none. */
export function authorizedRemotesOf(config: HomeConfig | undefined): Map<string, AuthorizedRemote> {
  const remotes = new Map<string, AuthorizedRemote>();
  for (const { name, keys } of config?.forBackup?.guests ?? []) {
    remotes.set(name, { role: "Replica", keys: keys.map((key) => ({ ...key, psk: Buffer.from(key.psk, "base64") })) });
  }
  return remotes;
}

/**
 * The configuration that a remote runs on. It has the home's policy, unless it has its own, and it also serves the host
 * to which its home has clients sent.
 */
export function withHomeConfig(bundle: Bundle<SiteConfig>, home: HomeConfig): SiteBundle<HomeConfig> {
  const { config } = bundle;
  const { hosts, replicaOf } = config.site;
  const { remoteHosts = {} } = home;
  const ownHost = Object.hasOwn(remoteHosts, replicaOf!.name) ? [remoteHosts[replicaOf!.name]!] : [];
  const site = { ...config.site, hosts: hosts && [...hosts, ...ownHost] };
  return { ...bundle, home, config: { ...config, site, policy: config.hasOwnPolicy ? config.policy : home.policy } };
}
