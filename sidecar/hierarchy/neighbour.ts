import { readCredentials } from "../../crds/fields/credentials.ts";
import type { Bundle, SiteConfig } from "../../crds/rendered.ts";
import { type NeighbourSettings, type ParentSettings, QUERY_PORTS } from "../../crds/site/hierarchy.ts";
import { compileScope, type Facts, type Scoped } from "../message/scope.ts";
import type { Seat } from "../origin/balance.ts";
import { Health } from "../origin/health.ts";
import type { Origin } from "../origin/origin.ts";
import { Addresses, systemResolver } from "../origin/web/addresses.ts";
import { hostnameOf } from "../origin/web/dial.ts";
import { type WebSettings, webSettings } from "../origin/web/settings.ts";
import { createWebServer } from "../origin/web/web-server.ts";
import type { Context } from "../part.ts";
import type { ProtocolName } from "./protocols.ts";

/** The way to a neighbour, and what is known of it. It outlives every edit that leaves its connections alone. */
export interface Line extends Origin {
  readonly addresses: Addresses;
  /** Its queries in a row that had no reply in time. */
  unanswered: number;
}

/** A parent or a sibling, as one configuration has it. */
export interface Neighbour extends Seat {
  readonly name: string;
  readonly kind: "parent" | "sibling";
  readonly url: string;
  readonly origin: Line;
  readonly query: { protocol: ProtocolName; port: number } | undefined;
  readonly proxyOnly: boolean;
  /** The value of Proxy-Authorization. */
  readonly credentials: string | undefined;
  readonly forwardsCredentials: boolean;
  takes(request: Scoped, facts: Facts): boolean;
}

export function openLine({ clock, log }: Context, name: string, web: WebSettings): Line {
  const health = new Health(clock, log.child({ neighbour: name }));
  return {
    name,
    health,
    source: createWebServer(web, { clock, resolver: systemResolver, health, onCutShort: (cut) => health.note(cut) }),
    addresses: new Addresses(hostnameOf(new URL(web.url)), systemResolver, clock),
    unanswered: 0,
  };
}

function compileTakes({ match, access }: NeighbourSettings): Neighbour["takes"] {
  const covers = compileScope({ match });
  const rules = access?.map((rule) => ({ covers: compileScope(rule), allows: rule.action === "Allow" }));
  return (request, facts) =>
    covers(request, facts) === true &&
    (!rules || rules.find((rule) => rule.covers(request, facts) === true)?.allows === true);
}

export function compileNeighbours(
  bundle: Bundle<SiteConfig>,
  lineTo: (name: string, web: WebSettings) => Line,
): Neighbour[] {
  function compile(kind: Neighbour["kind"], settings: NeighbourSettings & Partial<ParentSettings>, index: number) {
    const { name, url, query, credentialsSecretName: secret, weight = 1, backup = false, proxyOnly = false } = settings;
    const web = webSettings(url, settings, `spec.hierarchy.${kind}s[${index}]`, bundle);
    const login = secret && readCredentials(bundle.secrets.values[secret] ?? {});
    return {
      name,
      kind,
      url,
      weight,
      backup,
      proxyOnly,
      seed: 0,
      credit: 0,
      origin: lineTo(name, { ...web, role: "proxy" }),
      query: query && { protocol: query.protocol, port: query.port ?? QUERY_PORTS[query.protocol] },
      credentials: login && `Basic ${Buffer.from(`${login.username}:${login.password}`).toString("base64")}`,
      forwardsCredentials: settings.forwardCredentials ?? false,
      takes: compileTakes(settings),
    } satisfies Neighbour;
  }
  const { parents = [], siblings = [] } = bundle.config.site.hierarchy ?? {};
  return [
    ...parents.map((one, index) => compile("parent", one, index)),
    ...siblings.map((one, index) => compile("sibling", one, index)),
  ];
}
