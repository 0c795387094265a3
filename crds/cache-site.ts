import { z } from "zod";
import { logLevel } from "./fields/log-level.ts";
import { hostPattern } from "./fields/network.ts";
import { objectName } from "./fields/reference.ts";
import { nonEmptyList, withRules } from "./fields/rule.ts";
import { access, accessLog } from "./site/access.ts";
import { errorPages } from "./site/error-pages.ts";
import { forwardFields, forwardRules } from "./site/forward.ts";
import { headerFields } from "./site/header-rules.ts";
import { hierarchyFields, hierarchyRules } from "./site/hierarchy.ts";
import { limits } from "./site/limits.ts";
import { listeners, trustFields } from "./site/listeners.ts";
import { originFields } from "./site/origins.ts";
import { purgeFields } from "./site/purge.ts";
import { rateFields } from "./site/rates.ts";
import { replicationFields, replicationRules } from "./site/replication.ts";
import { storeFields } from "./site/store.ts";
import { warm } from "./site/warm.ts";
import { workloadFields } from "./site/workload.ts";

/** The part of a CacheSite that its replicas act on. */
export const siteSettings = z.strictObject({
  ...forwardFields,
  hosts: nonEmptyList(hostPattern, 256)
    .optional()
    .describe("The hosts that this site serves; others get 421. The first serves requests with no Host. Absent: any."),
  listeners: listeners.prefault([{ name: "http", port: 8080 }]).describe("Where clients connect."),
  ...trustFields,
  limits,
  access,
  ...rateFields,
  ...headerFields,
  errorPages,
  accessLog,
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
