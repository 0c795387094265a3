import { z } from "zod";
import { logLevel } from "./fields/log-level.ts";
import { objectName } from "./fields/reference.ts";
import { withRules } from "./fields/rule.ts";
import { forwardFields, forwardRules } from "./site/forward.ts";
import { frontendFields } from "./site/frontend.ts";
import { hierarchyFields, hierarchyRules } from "./site/hierarchy.ts";
import { originFields } from "./site/origins.ts";
import { purgeFields } from "./site/purge.ts";
import { replicationFields, replicationRules } from "./site/replication.ts";
import { storeFields } from "./site/store.ts";
import { warm } from "./site/warm.ts";
import { workloadFields } from "./site/workload.ts";

/** The part of a CacheSite that its replicas act on. */
export const siteSettings = z.strictObject({
  ...forwardFields,
  ...frontendFields,
  ...originFields,
  ...hierarchyFields,
  ...storeFields,
  ...purgeFields,
  warm,
  ...replicationFields,
  logLevel,
});
export type SiteSettings = z.infer<typeof siteSettings>;

export const cacheSiteSpec = withRules(
  siteSettings.extend({
    policyRef: z
      .strictObject({ name: objectName.describe("The ReplicaPolicy's name, in this namespace.") })
      .optional()
      .describe("The ReplicaPolicy that steers the cache. Absent: the home's, or else a ReplicaPolicy's defaults."),
    ...workloadFields,
  }),
  ...replicationRules,
  ...forwardRules,
  ...hierarchyRules,
).describe("A caching proxy: in front of origins, or between clients and the Internet.");
