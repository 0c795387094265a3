import { z } from "zod";
import { siteSettings } from "../../crds/cache-site.ts";
import { match } from "../../crds/fields/match.ts";
import { port } from "../../crds/fields/network.ts";
import { referencesIn } from "../../crds/fields/reference.ts";
import type { Bundle, SiteConfig } from "../../crds/rendered.ts";
import { replicaPolicySpec } from "../../crds/replica-policy.ts";

export const TERMS_TOPIC = "terms.1";

const rules = siteSettings.pick({
  hosts: true,
  access: true,
  accessLog: true,
  requestHeaders: true,
  responseHeaders: true,
});

/** What a home's remotes serve by. It is strict: a remote that ignored a rule that it did not know could let anybody in. */
export const terms = z.strictObject({
  policy: replicaPolicySpec,
  rules,
  /** What `rules` refer to, and no other secret. */
  secrets: z.record(z.string(), z.record(z.string(), z.string())),
  /** The listener that a remote's client counts as having come to, by scheme. */
  ports: z.strictObject({ http: port, https: port }),
  /** The `match` of each origin, by which a remote keeps their content apart. */
  origins: z.array(match),
});
export type Terms = z.infer<typeof terms>;

export function termsOf({ config: { site, policy }, secrets }: Bundle<SiteConfig>): Terms {
  const own = rules.parse(Object.fromEntries(Object.entries(site).filter(([key]) => key in rules.shape)));
  const referred: Terms["secrets"] = {};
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
    origins: (site.origins ?? []).map((origin) => origin.match ?? {}),
  };
}

/** What the parts behind a remote's door run on. They see the home's hosts and paths. */
export function governed(bundle: Bundle<SiteConfig>, { policy, rules: { hosts } }: Terms): Bundle<SiteConfig> {
  const { config } = bundle;
  const site = { ...config.site, hosts };
  return { ...bundle, config: { ...config, site, policy: config.hasOwnPolicy ? config.policy : policy } };
}
