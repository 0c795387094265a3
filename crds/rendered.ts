import { z } from "zod";
import { siteSettings } from "./cache-site.ts";
import { redirectorSettings } from "./redirector.ts";
import { replicaPolicySpec } from "./replica-policy.ts";

export const RENDERED_VERSION = 1;
export const CONFIG_FILE = "config.json";
export const SECRETS_FILE = "secrets.json";
export const ADMIN_PORT = 9090;
export const PEER_PORT = 9091;

/** The referenced keys of Secrets or ConfigMaps, by the object's name. */
const referencedData = z.record(z.string(), z.record(z.string(), z.string()));

const common = {
  version: z.literal(RENDERED_VERSION),
  name: z.string(),
  namespace: z.string(),
  /** The hash of everything else here. */
  serial: z.string(),
  /** Ties this configuration to its secrets. It is keyed by the pool's key, so it gives away nothing about them. */
  secretsDigest: z.string(),
  configMaps: referencedData,
};

export const siteConfig = z.strictObject({
  ...common,
  kind: z.literal("CacheSite"),
  site: siteSettings,
  policy: replicaPolicySpec,
  /** Set on a remote that names a policy, which then stands in place of its home's. */
  hasOwnPolicy: z.boolean().optional(),
});
export type SiteConfig = z.infer<typeof siteConfig>;

export const redirectorConfig = z.strictObject({
  ...common,
  kind: z.literal("Redirector"),
  redirector: redirectorSettings,
});
export type RedirectorConfig = z.infer<typeof redirectorConfig>;

/** What the planner writes to the ConfigMap. */
export const renderedConfig = z.discriminatedUnion("kind", [siteConfig, redirectorConfig]);
export type RenderedConfig = z.infer<typeof renderedConfig>;

/** What the planner writes to the generated Secret. */
export const renderedSecrets = z.strictObject({
  version: z.literal(RENDERED_VERSION),
  digest: z.string(),
  /** Authenticates the replicas of one pool to each other. */
  poolKey: z.string(),
  values: referencedData,
});
export type RenderedSecrets = z.infer<typeof renderedSecrets>;

/** All that a sidecar runs on: a configuration, and the secrets whose digest it names. */
export interface Bundle<Config extends RenderedConfig = RenderedConfig> {
  config: Config;
  secrets: RenderedSecrets;
}

/** The part of a sidecar's `/status` that the operator and the local runner read. */
export const replicaReport = z.looseObject({
  /** Absent until a configuration runs. */
  serial: z.string().optional(),
  ready: z.boolean(),
  /** The newest configuration, if the sidecar could not take it. */
  rejected: z.object({ serial: z.string(), message: z.string() }).optional(),
  /** `address:port` by listener name. */
  listeners: z.record(z.string(), z.string()),
  admin: z.string(),
  peer: z.string().optional(),
});
export type ReplicaReport = z.infer<typeof replicaReport>;
