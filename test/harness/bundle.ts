import { createHash } from "node:crypto";
import { siteSettings } from "../../crds/cache-site.ts";
import { RENDERED_VERSION, type Bundle, type SiteConfig } from "../../crds/rendered.ts";
import { replicaPolicySpec } from "../../crds/replica-policy.ts";

export interface BundleOptions {
  /** Sites that meet need names of their own. */
  name?: string;
  /** A CacheSite's spec, less the fields that only Kubernetes reads. */
  site?: object;
  policy?: object;
  /** Values by object name and key. */
  secrets?: Record<string, Record<string, string>>;
  configMaps?: Record<string, Record<string, string>>;
}

export const isForward = (site?: { mode?: string }) => site?.mode === "Forward";

/** What a sidecar would be given for these specs, with the schemas' defaults. */
export function bundleOf({
  name = "test",
  site,
  policy,
  secrets = {},
  configMaps = {},
}: BundleOptions = {}): Bundle<SiteConfig> {
  const serial = createHash("sha256")
    .update(JSON.stringify([site, policy, secrets, configMaps]))
    .digest("hex")
    .slice(0, 16);
  return {
    config: {
      version: RENDERED_VERSION,
      kind: "CacheSite",
      name,
      namespace: "default",
      serial,
      secretsDigest: serial,
      configMaps,
      site: siteSettings.parse({ ...(!isForward(site) && { origins: [{ url: "http://origin.invalid" }] }), ...site }),
      policy: replicaPolicySpec.parse(policy ?? {}),
      hasOwnPolicy: policy !== undefined,
    },
    secrets: { version: RENDERED_VERSION, digest: serial, poolKey: "a-pool-key-for-tests", values: secrets },
  };
}
