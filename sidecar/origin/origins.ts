import { durationMs } from "../../crds/fields/units.ts";
import type { Bundle, SiteConfig } from "../../crds/rendered.ts";
import type { OriginSettings } from "../../crds/site/origins.ts";
import { isStatement } from "../cache/statement.ts";
import type { Request } from "../message/request.ts";
import type { Change, Context, Part } from "../part.ts";
import type { Desk } from "../pool/purge/desk.ts";
import { PICKERS } from "./balance.ts";
import { idOf, keyBaseOf } from "./database/offer.ts";
import { databaseSettings } from "./database/settings.ts";
import { openDirectory } from "./directory/directory.ts";
import { fetchFromGroup, type Failover } from "./failover.ts";
import { Failure } from "./failure.ts";
import { formGroups, type Group } from "./groups.ts";
import { Health } from "./health.ts";
import { answerAsLastHop, Hop } from "./hop.ts";
import { createMeter } from "./metrics.ts";
import type { Origin } from "./origin.ts";
import { Retirement } from "./retirement.ts";
import type { Upstream } from "./upstream.ts";
import { systemResolver, type Resolver } from "./web/addresses.ts";
import { webSettings } from "./web/settings.ts";
import { createWebServer } from "./web/web-server.ts";

/** All that one configuration decides. */
interface Routing {
  members: { settings: OriginSettings; origin: Origin }[];
  groups: Group[];
  /** A call reaches one by the key that its gate has given it, and no other request does. */
  databases: { keyBase: string; group: Group }[];
  failover: Failover;
  hop: Hop;
}

export interface UpstreamOptions {
  resolver?: Resolver;
  /** Where a database's writes hand in their purges. */
  submit: Desk["submit"];
}

/** A site's origins. A miss goes: loop check, group by match, origin by balance and health, try, fail over. */
export function createUpstream(
  context: Context,
  { resolver = systemResolver, submit }: UpstreamOptions,
): Upstream & Part {
  const { clock, log } = context;
  /** By everything that shapes them, so that an edit elsewhere leaves their connections and health alone. */
  let origins = new Map<string, Origin>();
  let routing: Routing | undefined;
  const retirement = new Retirement();
  const meter = createMeter(context.metrics, () => origins.values());

  const groupOf = (request: Request): Group | undefined => routing?.groups.find(({ matches }) => matches(request));

  async function originFor(
    settings: OriginSettings,
    field: string,
    bundle: Bundle<SiteConfig>,
    next: Map<string, Origin>,
  ): Promise<Origin> {
    const { url, directory = "", index, cacheControl } = settings;
    const web = url === undefined ? undefined : webSettings(url, settings, field, bundle);
    const database = settings.database && databaseSettings(settings, field, bundle);
    const key = JSON.stringify(web ?? database ?? [directory, index, cacheControl]);
    const known = next.get(key) ?? origins.get(key);
    const name = url ?? settings.database?.url ?? directory;
    const health = new Health(clock, log.child({ origin: name }));
    const onCutShort = (failure: Failure): void => {
      meter.failed(origin, failure.reason);
      health.note(failure);
    };
    const origin: Origin = known ?? {
      name,
      health,
      source: web
        ? createWebServer(web, { clock, resolver, health, onCutShort })
        : database
          ? (await import("./database/source.ts")).createDatabase(database, { health, submit })
          : await openDirectory({ directory, index, cacheControl }, field, { clock, onCutShort }),
    };
    next.set(key, origin);
    return origin;
  }

  function switchTo(next: Map<string, Origin>): void {
    for (const [key, { source }] of origins) if (!next.has(key)) retirement.add(source);
    for (const [key, origin] of next) if (!origins.has(key)) origin.source.start?.();
    origins = next;
  }

  return {
    async prepare(bundle): Promise<Change> {
      const { site } = bundle.config;
      const next = new Map<string, Origin>();
      const members: Routing["members"] = [];
      for (const [index, settings] of (site.origins ?? []).entries()) {
        members.push({ settings, origin: await originFor(settings, `spec.origins[${index}]`, bundle, next) });
      }
      const ejectForMs = durationMs(site.failover.ejectFor);
      const failover = { ...site.failover, ejectForMs, pick: PICKERS[site.balance], meter };
      const groups = formGroups(members.filter(({ settings }) => !settings.database));
      const databases = members
        .filter(({ settings }) => settings.database)
        .map((member) => ({ keyBase: keyBaseOf(idOf(member.settings)), group: formGroups([member])[0]! }));
      const prepared = { members, groups, databases, failover, hop: new Hop(bundle) };
      return {
        commit() {
          switchTo(next);
          routing = prepared;
        },
      };
    },

    fetch(request, ask) {
      if (!routing) return Promise.reject(new Failure("shutting-down"));
      if (routing.hop.hasSeen(ask.headers)) return Promise.reject(new Failure("loop"));
      const own = answerAsLastHop(ask);
      if (own) return Promise.resolve(own);
      const group = isStatement(request)
        ? routing.databases.find(({ keyBase }) => request.keyBase.startsWith(keyBase))?.group
        : groupOf(request);
      if (!group) return Promise.reject(new Failure("no-origin"));
      return fetchFromGroup(group.seats, request, routing.hop.mark(ask), routing.failover);
    },

    partition: (request) => groupOf(request)?.partition ?? "",

    loop: (request) => (routing?.hop.hasSeen(request.headers) ? new Failure("loop").problem : undefined),

    status: () =>
      (routing?.members ?? []).map(({ settings: { weight, backup = false }, origin: { name, health, source } }) => {
        return { name, state: health.state, weight, backup, ...source.load?.(), lastFailure: health.lastFailure };
      }),

    async close() {
      routing = undefined;
      switchTo(new Map());
      await retirement.abort();
    },
  };
}
