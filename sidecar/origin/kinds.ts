import type { Bundle, SiteConfig } from "../../crds/rendered.ts";
import type { OriginKindField, OriginSettings } from "../../crds/site/origins.ts";
import type { DatabaseBackendDependencies } from "../database/backend.ts";
import { databaseIdOf } from "../database/catalog.ts";
import { databaseBackendSettings } from "../database/settings.ts";
import type { Backend } from "../upstream/backend.ts";
import { createHttpBackend, type HttpBackendDependencies } from "../upstream/http1/backend.ts";
import { httpBackendSettings } from "../upstream/settings.ts";
import { openDirectory } from "./directory/directory.ts";

/** One origin of `spec.origins`, checked and ready to open. */
export interface OriginPlan {
  /** Its URL or folder, for the status, the log and the metrics. */
  name: string;
  /** Its settings as plain data. If an edit leaves them unchanged, it keeps its connections and health. */
  identity: unknown;
  /** Set for a database, which takes only the calls to its statements. */
  databaseId?: string;
  open(deps: HttpBackendDependencies & DatabaseBackendDependencies): Backend | Promise<Backend>;
}

/** `field` says where the origin stands in the resource, for error messages. */
type OriginKind = (settings: OriginSettings, field: string, bundle: Bundle<SiteConfig>) => OriginPlan;

/** The kinds of origin, each under the field of `spec.origins[]` that selects it. */
export const ORIGIN_KINDS = {
  url(settings, field, bundle) {
    const http = httpBackendSettings(settings.url!, settings, field, bundle);
    return { name: http.url, identity: http, open: (deps) => createHttpBackend(http, deps) };
  },

  directory({ directory, index, cacheControl }, field) {
    const folder = { directory: directory!, index, cacheControl };
    return {
      name: folder.directory,
      identity: folder,
      open: (deps) => openDirectory(folder, field, deps),
    };
  },

  database(settings, field, bundle) {
    const database = databaseBackendSettings(settings, field, bundle);
    return {
      name: settings.database!.url,
      identity: database,
      databaseId: databaseIdOf(settings),
      open: async (deps) => (await import("../database/backend.ts")).createDatabaseBackend(database, deps),
    };
  },
} satisfies Record<OriginKindField, OriginKind>;

/** The schema has made sure that exactly one kind's field is set. */
export function planOrigin(settings: OriginSettings, field: string, bundle: Bundle<SiteConfig>): OriginPlan {
  const [, plan] = Object.entries(ORIGIN_KINDS).find(([kind]) => Reflect.get(settings, kind) !== undefined)!;
  return plan(settings, field, bundle);
}
