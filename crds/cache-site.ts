import { z } from "zod";
import { logLevel } from "./fields/log-level.ts";
import { objectName } from "./fields/reference.ts";
import { frontDoorFields } from "./site/front-door.ts";
import { originFields } from "./site/origins.ts";
import { poolFields } from "./site/pool.ts";
import { storeFields } from "./site/store.ts";
import { workloadFields } from "./site/workload.ts";

/** The part of a CacheSite that its replicas act on. */
export const siteSettings = z.strictObject({
  mode: z.enum(["Reverse"]).default("Reverse").describe("Reverse: the site stands in front of its origins."),
  ...frontDoorFields,
  ...originFields,
  ...storeFields,
  ...poolFields,
  logLevel,
});
export type SiteSettings = z.infer<typeof siteSettings>;

export const cacheSiteSpec = siteSettings
  .extend({
    policyRef: z
      .strictObject({ name: objectName.describe("The ReplicaPolicy's name, in this namespace.") })
      .optional()
      .describe("The ReplicaPolicy that steers the cache. Absent: a ReplicaPolicy's defaults."),
    ...workloadFields,
  })
  .describe("A caching proxy in front of one or more origins.");
export type CacheSiteSpec = z.infer<typeof cacheSiteSpec>;
