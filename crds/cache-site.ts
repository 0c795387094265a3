import { z } from "zod";
import { logLevel } from "./fields/log-level.ts";
import { objectName } from "./fields/reference.ts";
import { withRules } from "./fields/rule.ts";
import { frontDoorFields } from "./site/front-door.ts";
import { originFields } from "./site/origins.ts";
import { poolFields } from "./site/pool.ts";
import { replicationFields, replicationRules } from "./site/replication.ts";
import { storeFields } from "./site/store.ts";
import { warm } from "./site/warm.ts";
import { workloadFields } from "./site/workload.ts";

/** The part of a CacheSite that its replicas act on. */
export const siteSettings = z.strictObject({
  mode: z.enum(["Reverse"]).default("Reverse").describe("Reverse: the site stands in front of its origins."),
  ...frontDoorFields,
  ...originFields,
  ...storeFields,
  ...poolFields,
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
).describe("A caching proxy in front of one or more origins.");
export type CacheSiteSpec = z.infer<typeof cacheSiteSpec>;
