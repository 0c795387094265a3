import { durationMs } from "../../crds/fields/units.ts";
import type { OriginSettings } from "../../crds/site/origins.ts";
import type { Request } from "../http/request.ts";
import type { Purges } from "../purge/purges.ts";
import type { Component, Context, PreparedChange } from "../runtime/component.ts";
import type { Origin } from "../upstream/backend.ts";
import { BALANCERS } from "../upstream/balance.ts";
import { DrainingBackends } from "../upstream/draining.ts";
import { type FailoverRules, fetchFromGroup } from "../upstream/failover.ts";
import { UpstreamFailure } from "../upstream/failure.ts";
import { OriginHealth } from "../upstream/health.ts";
import { createOriginMetrics } from "../upstream/metrics.ts";
import { type Resolver, systemResolver } from "../upstream/resolver.ts";
import type { Upstream } from "../upstream/upstream.ts";
import { groupOrigins, type OriginGroup } from "./groups.ts";
import { type OriginPlan, planOrigin } from "./kinds.ts";

/** All that one configuration decides. */
interface Routing {
  members: { settings: OriginSettings; origin: Origin; databaseId: string | undefined }[];
  groups: OriginGroup[];
  /** By their ids. Only the calls to its statements reach a database. */
  databases: Map<string, OriginGroup>;
  failover: FailoverRules;
}

export interface OriginsDependencies {
  resolver?: Resolver;
  /** Where a database's writes hand in their purges. */
  submit: Purges["submit"];
}

/** A site's origins. A miss goes: group by match, origin by balance and health, try, fail over. */
export function createOrigins(
  context: Context,
  { resolver = systemResolver, submit }: OriginsDependencies,
): Upstream & Component {
  const { clock, log } = context;
  /** By everything that shapes them, so that an edit elsewhere leaves their connections and health alone. */
  let origins = new Map<string, Origin>();
  let routing: Routing | undefined;
  const retirement = new DrainingBackends();
  const meter = createOriginMetrics(context.metrics, () => origins.values());

  const groupOf = (request: Request): OriginGroup | undefined =>
    routing?.groups.find(({ matches }) => matches(request));

  async function open({ name, open: openBackend }: OriginPlan): Promise<Origin> {
    const health = new OriginHealth(clock, log.child({ origin: name }));
    const onCutShort = (failure: UpstreamFailure): void => {
      meter.failed({ name }, failure.reason);
      health.note(failure);
    };
    return { name, health, backend: await openBackend({ clock, resolver, health, submit, onCutShort }) };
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
        const plan = planOrigin(settings, `spec.origins[${index}]`, bundle);
        const key = JSON.stringify(plan.identity);
        const origin = next.get(key) ?? origins.get(key) ?? (await open(plan));
        next.set(key, origin);
        members.push({ settings, origin, databaseId: plan.databaseId });
      }
      const ejectForMs = durationMs(site.failover.ejectFor);
      const failover = { ...site.failover, ejectForMs, pick: BALANCERS[site.balance], meter };
      const groups = groupOrigins(members.filter(({ databaseId }) => databaseId === undefined));
      const databases = new Map<string, OriginGroup>();
      // Reversed, so that the first database at a path takes its calls.
      for (const member of members.toReversed())
        if (member.databaseId) databases.set(member.databaseId, groupOrigins([member])[0]!);
      const prepared = { members, groups, databases, failover };
      return {
        commit() {
          switchTo(next);
          routing = prepared;
        },
      };
    },

    fetch(request, ask) {
      if (!routing) return Promise.reject(new UpstreamFailure("shutting-down"));
      const group = request.databaseId === undefined ? groupOf(request) : routing.databases.get(request.databaseId);
      if (!group) return Promise.reject(new UpstreamFailure("no-origin"));
      return fetchFromGroup(group.members, request, ask, routing.failover);
    },

    partition: (request) => groupOf(request)?.partition ?? "",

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
