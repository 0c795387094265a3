import { crc32 } from "node:zlib";
import type { Match } from "../../crds/fields/match.ts";
import { durationMs } from "../../crds/fields/units.ts";
import type { Request } from "../http/request.ts";
import type { Purges } from "../purge/purges.ts";
import type { Component, Context, PreparedChange } from "../runtime/component.ts";
import type { Origin } from "../upstream/backend.ts";
import { type BalancerMember, BALANCERS } from "../upstream/balance.ts";
import { OriginSet } from "../upstream/draining.ts";
import { type FailoverRules, fetchFromGroup } from "../upstream/failover.ts";
import { UpstreamFailure } from "../upstream/failure.ts";
import { OriginHealth } from "../upstream/health.ts";
import { createOriginMetrics } from "../upstream/metrics.ts";
import { type Resolver, systemResolver } from "../upstream/resolver.ts";
import type { Upstream } from "../upstream/upstream.ts";
import { groupByMatch, type OriginGroup } from "./groups.ts";
import { type OriginPlan, planOrigin } from "./kinds.ts";

interface OriginMember extends BalancerMember {
  match: Match;
  /** Set for a database. It is in no group, so that only calls to its statements reach it. */
  databaseId: string | undefined;
}

/** A site's origins. A miss goes to the first group that matches it, and is balanced and retried within that group. */
export function createOrigins(
  { clock, log, metrics: registry }: Context,
  { resolver = systemResolver, submit }: { resolver?: Resolver; submit: Purges["submit"] },
): Upstream & Component {
  const origins = new OriginSet();
  const metrics = createOriginMetrics(registry, origins);
  let routing: { members: OriginMember[]; groups: OriginGroup<OriginMember>[]; failover: FailoverRules } | undefined;

  const groupOf = (request: Request): OriginGroup<OriginMember> | undefined =>
    routing?.groups.find(({ matches }) => matches(request));

  /** Of several databases at one path, the first takes the calls. */
  function databaseFor({ databaseId }: Request): OriginMember[] | undefined {
    const member = routing?.members.find((one) => one.databaseId === databaseId);
    return member && [member];
  }

  async function open({ name, open: openBackend }: OriginPlan): Promise<Origin> {
    const health = new OriginHealth(clock, log.child({ origin: name }));
    const onCutShort = (failure: UpstreamFailure): void => {
      metrics.failed(name, failure.reason);
      health.note(failure);
    };
    return { name, health, backend: await openBackend({ clock, resolver, health, submit, onCutShort }) };
  }

  return {
    async prepare(bundle): Promise<PreparedChange> {
      const { site } = bundle.config;
      const next = new Map<string, Origin>();
      const members: OriginMember[] = [];
      for (const [index, settings] of (site.origins ?? []).entries()) {
        const plan = planOrigin(settings, `spec.origins[${index}]`, bundle);
        const key = JSON.stringify(plan.identity);
        const origin = next.get(key) ?? origins.current.get(key) ?? (await open(plan));
        next.set(key, origin);
        const { weight, backup = false, host = "", match = {} } = settings;
        const seed = crc32(`${origin.name} ${host}`);
        members.push({ origin, weight, backup, seed, currentWeight: 0, match, databaseId: plan.databaseId });
      }
      const ejectForMs = durationMs(site.failover.ejectFor);
      const failover = { ...site.failover, ejectForMs, pick: BALANCERS[site.balance], metrics };
      const grouped = members.filter(({ databaseId }) => databaseId === undefined);
      const groups = groupByMatch(grouped, ({ match }) => match);
      return {
        commit() {
          origins.replace(next);
          routing = { members, groups, failover };
        },
      };
    },

    fetch(request, outgoing) {
      if (!routing) return Promise.reject(new UpstreamFailure("shutting-down"));
      const members = request.databaseId === undefined ? groupOf(request)?.members : databaseFor(request);
      if (!members) return Promise.reject(new UpstreamFailure("no-origin"));
      return fetchFromGroup(members, request, outgoing, routing.failover);
    },

    partition: (request) => groupOf(request)?.partition ?? "",

    status: () =>
      (routing?.members ?? []).map(({ weight, backup, origin: { name, health, backend } }) => {
        return { name, state: health.state, weight, backup, ...backend.load?.(), lastFailure: health.lastFailure };
      }),

    close() {
      routing = undefined;
      return origins.close();
    },
  };
}
