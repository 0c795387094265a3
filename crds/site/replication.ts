import { z } from "zod";
import { headerValue, httpUrl } from "../fields/network.ts";
import { keyRef, objectName } from "../fields/reference.ts";
import { textMatching, uniqueBy, type ValidationRule, withRules } from "../fields/rule.ts";
import { sizeIn } from "../fields/units.ts";
import { targetAddressFields, targetSelectionFields } from "../redirector/targets.ts";
import { backup } from "./backup.ts";
import { originTls, tlsNeedsHttps } from "./origin-tls.ts";

export const MAX_REMOTES = 63;

/** The values in a link's Secret: one a line, the preferred one first. */
export function linkSecrets(text: string): string[] {
  return text
    .split("\n")
    .map((line) => line.trim())
    .filter(Boolean);
}

export function validateLinkSecret(text: string): string | undefined {
  const { length } = linkSecrets(text);
  if (length === 1 || length === 2) return undefined;
  return `a link's secret is one line, or two while it is rotated, and this has ${length}`;
}

const secretRef = keyRef("Secret", validateLinkSecret);
const remoteName = withRules(objectName.max(63), {
  cel: "self != 'home'",
  isValid: (name) => name !== "home",
  message: "home stands for the home in the answers to purges; choose another name",
});

const remoteShape = z.strictObject({
  name: remoteName.describe("Names the remote in status, metrics, the merged log and a Redirector's targets."),
  role: z
    .enum(["Replica", "Backup", "Mirror"])
    .default("Replica")
    .describe(
      "Replica: a CacheSite that links to this one. Backup: one that holds a whole copy, and is sent no clients. " +
        "Mirror: any web server; it is only probed and redirected to.",
    ),
  secretRef: secretRef
    .optional()
    .describe("The secret that it shares with this site. While that is rotated, the key holds two, one a line."),
  url: httpUrl
    .optional()
    .describe("Where a Redirector sends its clients, with any path prefix. With no `addresses` either: it sends none."),
  addresses: targetAddressFields.addresses,
  weight: targetSelectionFields.weight,
  asn: targetSelectionFields.asn,
  disabled: z
    .boolean()
    .default(false)
    .describe("A Redirector sends it no clients. It stays linked, and goes on copying."),
});
export type RemoteSettings = z.infer<typeof remoteShape>;

const remote = withRules(
  remoteShape,
  {
    cel: "has(self.secretRef) != (self.role == 'Mirror')",
    isValid: (one) => (one.secretRef !== undefined) !== (one.role === "Mirror"),
    message: "give secretRef to every remote but a Mirror",
  },
  {
    cel: "self.role != 'Mirror' || has(self.url)",
    isValid: (one) => one.role !== "Mirror" || one.url !== undefined,
    message: "a Mirror needs a url",
  },
);

const logBuffer = sizeIn({ min: "4Ki", max: "32Mi" }, "the buffer is from 4Ki to 32Mi");

const replicaOf = withRules(
  z.strictObject({
    name: remoteName.describe("This site's name among the home's `remotes`."),
    url: httpUrl.describe("Any listener of the home, or an Ingress or a load balancer that passes WebSockets to one."),
    role: z
      .enum(["Replica", "Backup"])
      .default("Replica")
      .describe("Replica: it copies what its clients ask for. Backup: it keeps the whole site on a persistent volume."),
    backup: backup.optional().describe("What a Backup copies, and where. Absent: the defaults."),
    backups: z
      .array(httpUrl)
      .max(8)
      .optional()
      .describe("The home's Backups, which are asked in order when the home or its origin gives no answer."),
    secretRef: secretRef.describe(
      "The secret that it shares with the home. While that is rotated, the key holds two, one a line.",
    ),
    tls: originTls.optional().describe("Whom to trust and what to show, for an https URL."),
    pathPrefix: textMatching(256, /^(\/[A-Za-z0-9_~-][A-Za-z0-9_.~-]*)+\/?$/, "write a path such as /mirror/wiki")
      .optional()
      .describe("Serves the home's `/page` as `PREFIX/page`. Other paths get 404."),
    shipAccessLog: z
      .strictObject({
        buffer: logBuffer.default("8Mi").describe("How much each replica keeps while the home is away. Then it drops."),
      })
      .optional()
      .describe("Sends access records to the home too, which writes them in its own log. `{}` turns it on."),
  }),
  tlsNeedsHttps,
  {
    cel: "!has(self.backup) || self.role == 'Backup'",
    isValid: (one) => one.backup === undefined || one.role === "Backup",
    message: "backup is for the role Backup; set that role, or list the backups to use in backups",
    field: "backup",
  },
);
export type ReplicaOfSettings = z.infer<typeof replicaOf>;

export const replicationFields = {
  displayName: headerValue
    .min(1)
    .max(256)
    .optional()
    .describe("A name for people, such as `Tokyo`, that responses carry in X-Served-By. Absent: none."),
  remotes: withRules(z.array(remote).max(MAX_REMOTES), uniqueBy("name", "give each remote a name of its own"))
    .optional()
    .describe("The other sites that copy this one."),
  replicaOf: replicaOf.optional().describe("Makes this site a remote of another, in place of `origins`."),
};

type Linked = { mode: string; origins?: unknown; remotes?: unknown; replicaOf?: ReplicaOfSettings; replicas: number };

export const replicationRules: ValidationRule<Linked>[] = [
  {
    cel: "self.mode == 'Forward' || has(self.origins) != has(self.replicaOf)",
    isValid: (site) => site.mode === "Forward" || (site.origins === undefined) !== (site.replicaOf === undefined),
    message: "give either origins or replicaOf",
  },
  {
    cel: "!has(self.remotes) || !has(self.replicaOf)",
    isValid: (site) => site.remotes === undefined || site.replicaOf === undefined,
    message: "a remote has no remotes of its own; list them at its home",
    field: "remotes",
  },
  {
    cel: "!has(self.replicaOf) || self.replicaOf.role != 'Backup' || self.replicas <= 1",
    isValid: (site) => site.replicaOf?.role !== "Backup" || site.replicas <= 1,
    message: "a Backup has one volume, and so one replica; for more copies, add more Backups",
    field: "replicas",
  },
];
