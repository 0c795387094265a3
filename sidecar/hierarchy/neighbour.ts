import { readCredentials } from "../../crds/fields/credentials.ts";
import type { Bundle, SiteConfig } from "../../crds/rendered.ts";
import { type NeighbourSettings, type ParentSettings, QUERY_PORTS } from "../../crds/site/hierarchy.ts";
import { compileScope, type ScopedRequest, type ScopeFacts } from "../http/scope.ts";
import type { Context } from "../runtime/component.ts";
import type { Origin } from "../upstream/backend.ts";
import type { WeightedMember } from "../upstream/balance.ts";
import { hostnameOf } from "../upstream/dial.ts";
import type { UpstreamFailure } from "../upstream/failure.ts";
import { OriginHealth } from "../upstream/health.ts";
import { createHttpBackend } from "../upstream/http1/backend.ts";
import { ResolvedAddresses, systemResolver } from "../upstream/resolver.ts";
import { type HttpBackendSettings, httpBackendSettings } from "../upstream/settings.ts";
import type { ProtocolName } from "./protocols.ts";

/** A neighbour's connections and health, which are kept through every edit that leaves its settings unchanged. */
export interface NeighbourBackend extends Origin {
  readonly addresses: ResolvedAddresses;
  /** How many queries in a row have had no reply in time. */
  unanswered: number;
}

/** A parent or a sibling, as one configuration has it. */
export interface Neighbour extends WeightedMember {
  readonly name: string;
  readonly kind: "parent" | "sibling";
  readonly url: string;
  readonly origin: NeighbourBackend;
  readonly query: { protocol: ProtocolName; port: number } | undefined;
  readonly backup: boolean;
  readonly proxyOnly: boolean;
  /** The value of Proxy-Authorization. */
  readonly credentials: string | undefined;
  readonly forwardsCredentials: boolean;
  accepts(request: ScopedRequest, facts: ScopeFacts): boolean;
}

export function openNeighbour({ clock, log }: Context, name: string, http: HttpBackendSettings): NeighbourBackend {
  const health = new OriginHealth(clock, log.child({ neighbour: name }));
  const onCutShort = (failure: UpstreamFailure): void => health.note(failure);
  return {
    name,
    health,
    backend: createHttpBackend(http, { clock, resolver: systemResolver, health, onCutShort }),
    addresses: new ResolvedAddresses(hostnameOf(new URL(http.url)), systemResolver, clock),
    unanswered: 0,
  };
}

function compileAccepts({ match, access }: NeighbourSettings): Neighbour["accepts"] {
  const covers = compileScope({ match });
  const rules = access?.map((rule) => ({ covers: compileScope(rule), allows: rule.action === "Allow" }));
  return (request, facts) =>
    covers(request, facts) === true &&
    (!rules || rules.find((rule) => rule.covers(request, facts) === true)?.allows === true);
}

export function compileNeighbours(
  bundle: Bundle<SiteConfig>,
  backendFor: (name: string, http: HttpBackendSettings) => NeighbourBackend,
): Neighbour[] {
  function compile(kind: Neighbour["kind"], settings: NeighbourSettings & Partial<ParentSettings>, index: number) {
    const { name, url, query, credentialsSecretName: secret, weight = 1, backup = false, proxyOnly = false } = settings;
    const http = httpBackendSettings(url, settings, `spec.hierarchy.${kind}s[${index}]`, bundle);
    const login = secret && readCredentials(bundle.secrets.values[secret] ?? {});
    return {
      name,
      kind,
      url,
      weight,
      backup,
      proxyOnly,
      currentWeight: 0,
      origin: backendFor(name, { ...http, role: "proxy" }),
      query: query && { protocol: query.protocol, port: query.port ?? QUERY_PORTS[query.protocol] },
      credentials: login && `Basic ${Buffer.from(`${login.username}:${login.password}`).toString("base64")}`,
      forwardsCredentials: settings.forwardCredentials ?? false,
      accepts: compileAccepts(settings),
    } satisfies Neighbour;
  }
  const { parents = [], siblings = [] } = bundle.config.site.hierarchy ?? {};
  return [
    ...parents.map((one, index) => compile("parent", one, index)),
    ...siblings.map((one, index) => compile("sibling", one, index)),
  ];
}
