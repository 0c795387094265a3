import { durationMs } from "../../crds/fields/units.ts";
import type { Bundle, SiteConfig } from "../../crds/rendered.ts";
import type { OriginSettings } from "../../crds/site/origins.ts";
import { isStatement } from "../cache/statement.ts";
import { databaseIdOf, keyBaseOf } from "../database/catalog.ts";
import { databaseBackendSettings } from "../database/settings.ts";
import type { Request } from "../http/request.ts";
import type { PurgeApi } from "../purge/api/rules.ts";
import type { Component, Context, PreparedChange } from "../runtime/component.ts";
import type { Origin } from "../upstream/backend.ts";
import { BALANCERS } from "../upstream/balance.ts";
import { DrainingBackends } from "../upstream/draining.ts";
import { type FailoverRules, fetchFromGroup } from "../upstream/failover.ts";
import { UpstreamFailure } from "../upstream/failure.ts";
import { OriginHealth } from "../upstream/health.ts";
import { createHttpBackend } from "../upstream/http1/backend.ts";
import { answerAsLastHop, Hop } from "../upstream/loop-detection.ts";
import { createOriginMetrics } from "../upstream/metrics.ts";
import { type Resolver, systemResolver } from "../upstream/resolver.ts";
import { httpBackendSettings } from "../upstream/settings.ts";
import type { Upstream } from "../upstream/upstream.ts";
import { openDirectory } from "./directory/directory.ts";
import { groupOrigins, type OriginGroup } from "./groups.ts";

/** All that one configuration decides. */
interface Routing {
  members: { settings: OriginSettings; origin: Origin }[];
  groups: OriginGroup[];
  /** A call reaches one by the key that its gate has given it, and no other request does. */
  databases: { keyBase: string; group: OriginGroup }[];
  failover: FailoverRules;
  hop: Hop;
}

export interface UpstreamOptions {
  resolver?: Resolver;
  /** Where a database's writes hand in their purges. */
  submit: PurgeApi["submit"];
}

/** A site's origins. A miss goes: loop check, group by match, origin by balance and health, try, fail over. */
export function createOrigins(
  context: Context,
  { resolver = systemResolver, submit }: UpstreamOptions,
): Upstream & Component {
  const { clock, log } = context;
  /** By everything that shapes them, so that an edit elsewhere leaves their connections and health alone. */
  let origins = new Map<string, Origin>();
  let routing: Routing | undefined;
  const retirement = new DrainingBackends();
  const meter = createOriginMetrics(context.metrics, () => origins.values());

  const groupOf = (request: Request): OriginGroup | undefined =>
    routing?.groups.find(({ matches }) => matches(request));

  async function originFor(
    settings: OriginSettings,
    field: string,
    bundle: Bundle<SiteConfig>,
    next: Map<string, Origin>,
  ): Promise<Origin> {
    const { url, directory = "", index, cacheControl } = settings;
    const web = url === undefined ? undefined : httpBackendSettings(url, settings, field, bundle);
    const database = settings.database && databaseBackendSettings(settings, field, bundle);
    const key = JSON.stringify(web ?? database ?? [directory, index, cacheControl]);
    const known = next.get(key) ?? origins.get(key);
    const name = url ?? settings.database?.url ?? directory;
    const health = new OriginHealth(clock, log.child({ origin: name }));
    const onCutShort = (failure: UpstreamFailure): void => {
      meter.failed(origin, failure.reason);
      health.note(failure);
    };
    const origin: Origin = known ?? {
      name,
      health,
      backend: web
        ? createHttpBackend(web, { clock, resolver, health, onCutShort })
        : database
          ? (await import("../database/backend.ts")).createDatabaseBackend(database, { health, submit })
          : await openDirectory({ directory, index, cacheControl }, field, { clock, onCutShort }),
    };
    next.set(key, origin);
    return origin;
  }

  function switchTo(next: Map<string, Origin>): void {
    for (const [key, { backend: source }] of origins) if (!next.has(key)) retirement.add(source);
    for (const [key, origin] of next) if (!origins.has(key)) origin.backend.start?.();
    origins = next;
  }

  return {
    async prepare(bundle): Promise<PreparedChange> {
      const { site } = bundle.config;
      const next = new Map<string, Origin>();
      const members: Routing["members"] = [];
      for (const [index, settings] of (site.origins ?? []).entries()) {
        members.push({ settings, origin: await originFor(settings, `spec.origins[${index}]`, bundle, next) });
      }
      const ejectForMs = durationMs(site.failover.ejectFor);
      const failover = { ...site.failover, ejectForMs, pick: BALANCERS[site.balance], meter };
      const groups = groupOrigins(members.filter(({ settings }) => !settings.database));
      const databases = members
        .filter(({ settings }) => settings.database)
        .map((member) => ({ keyBase: keyBaseOf(databaseIdOf(member.settings)), group: groupOrigins([member])[0]! }));
      const prepared = { members, groups, databases, failover, hop: new Hop(bundle) };
      return {
        commit() {
          switchTo(next);
          routing = prepared;
        },
      };
    },

    fetch(request, ask) {
      if (!routing) return Promise.reject(new UpstreamFailure("shutting-down"));
      if (routing.hop.hasSeen(ask.headers)) return Promise.reject(new UpstreamFailure("loop"));
      const own = answerAsLastHop(ask);
      if (own) return Promise.resolve(own);
      const group = isStatement(request)
        ? routing.databases.find(({ keyBase }) => request.keyBase.startsWith(keyBase))?.group
        : groupOf(request);
      if (!group) return Promise.reject(new UpstreamFailure("no-origin"));
      return fetchFromGroup(group.members, request, routing.hop.mark(ask), routing.failover);
    },

    partition: (request) => groupOf(request)?.partition ?? "",

    loop: (request) => (routing?.hop.hasSeen(request.headers) ? new UpstreamFailure("loop").problem : undefined),

    status: () =>
      (routing?.members ?? []).map(
        ({ settings: { weight, backup = false }, origin: { name, health, backend: source } }) => {
          return { name, state: health.state, weight, backup, ...source.load?.(), lastFailure: health.lastFailure };
        },
      ),

    async close() {
      routing = undefined;
      switchTo(new Map());
      await retirement.abort();
    },
  };
}
