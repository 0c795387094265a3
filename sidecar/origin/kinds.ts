import type { Bundle, SiteConfig } from "../../crds/rendered.ts";
import type { OriginSettings } from "../../crds/site/origins.ts";
import { databaseIdOf } from "../database/catalog.ts";
import { databaseBackendSettings } from "../database/settings.ts";
import type { Purges } from "../purge/purges.ts";
import type { Clock } from "../runtime/clock.ts";
import type { Backend } from "../upstream/backend.ts";
import type { UpstreamFailure } from "../upstream/failure.ts";
import type { OriginHealth } from "../upstream/health.ts";
import { createHttpBackend } from "../upstream/http1/backend.ts";
import type { Resolver } from "../upstream/resolver.ts";
import { httpBackendSettings } from "../upstream/settings.ts";
import { openDirectory } from "./directory/directory.ts";

/** One origin of `spec.origins`, checked and ready to open. */
export interface OriginPlan {
  /** Its URL or folder, for the status, the log and the metrics. */
  name: string;
  /** All that shapes it, as plain data. An origin whose identity survives an edit keeps its connections and health. */
  identity: unknown;
  /** Set for a database, which takes only the calls to its statements. */
  databaseId?: string;
  open(dependencies: BackendDependencies): Backend | Promise<Backend>;
}

export interface BackendDependencies {
  clock: Clock;
  resolver: Resolver;
  health: OriginHealth;
  /** Where a database's writes hand in their purges. */
  submit: Purges["submit"];
  /** Called when a body fails after its head has been passed on. */
  onCutShort(failure: UpstreamFailure): void;
}

/** `field` says where the origin stands in the resource, for error messages. */
type OriginKind = (settings: OriginSettings, field: string, bundle: Bundle<SiteConfig>) => OriginPlan;

/** The kinds of origin, each under the field of `spec.origins[]` that selects it. */
export const ORIGIN_KINDS = {
  url(settings, field, bundle) {
    const http = httpBackendSettings(settings.url!, settings, field, bundle);
    return { name: http.url, identity: http, open: (dependencies) => createHttpBackend(http, dependencies) };
  },

  directory({ directory, index, cacheControl }, field) {
    const folder = { directory: directory!, index, cacheControl };
    return {
      name: folder.directory,
      identity: folder,
      open: (dependencies) => openDirectory(folder, field, dependencies),
    };
  },

  database(settings, field, bundle) {
    const database = databaseBackendSettings(settings, field, bundle);
    return {
      name: settings.database!.url,
      identity: database,
      databaseId: databaseIdOf(settings),
      open: async (dependencies) =>
        (await import("../database/backend.ts")).createDatabaseBackend(database, dependencies),
    };
  },
} satisfies Partial<Record<keyof OriginSettings, OriginKind>>;

/** The schema has made sure that exactly one kind's field is set. */
export function planOrigin(settings: OriginSettings, field: string, bundle: Bundle<SiteConfig>): OriginPlan {
  const [, plan] = Object.entries(ORIGIN_KINDS).find(([kind]) => Reflect.get(settings, kind) !== undefined)!;
  return plan(settings, field, bundle);
}
