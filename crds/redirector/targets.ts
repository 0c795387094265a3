import { z } from "zod";
import { headerValue, httpUrl, ipAddress, networks, portName, urlPath } from "../fields/network.ts";
import { keyRef, objectName } from "../fields/reference.ts";
import { anyFieldOf, integer, nonEmptyList, uniqueBy, withRules } from "../fields/rule.ts";
import { durationIn } from "../fields/units.ts";
import { validateCaBundle } from "../site/origin-tls.ts";

const targetName = objectName.max(63);

export const targetAddressFields = {
  url: httpUrl
    .optional()
    .describe(
      "Where HTTP clients are sent; the request's path and query follow it. Heartbeats take its scheme, host and " +
        "port. Absent: `http://` and an address.",
    ),
  addresses: nonEmptyList(ipAddress, 16)
    .optional()
    .describe("The addresses for DNS answers. Absent: those that the host in `url` resolves to."),
};
const hasUrlOrAddresses = anyFieldOf(["url", "addresses"], "give url, addresses or both");

export const targetSelectionFields = {
  weight: integer(0, 32767)
    .default(1)
    .describe("Its share of clients under WeightedRoundRobin and BalancedAS. 0 takes it out under every policy."),
  disabled: z.boolean().default(false).describe("Takes it out of the answers. It still gets heartbeats."),
  asn: integer(1, 2 ** 32 - 1)
    .optional()
    .describe("The autonomous system that it is in. Absent: the one that the routing data gives for its addresses."),
  proxyProtocol: z
    .boolean()
    .optional()
    .describe(
      "Whether heartbeats start with a PROXY header. Absent: no, except to a site's own PROXY listener when no load " +
        "balancer stands between.",
    ),
};

const target = z.strictObject({
  name: targetName.describe("Names the target in pins, status and metrics."),
  ...targetAddressFields,
  ...targetSelectionFields,
});

/** A target in the rendered configuration. One made from a site that has no address yet has neither `url` nor `addresses`. */
export const resolvedTarget = target.extend({
  name: objectName,
  /** Where heartbeats go and the Host that they name, if not as `url` says. */
  heartbeatUrl: z.string().optional(),
  heartbeatHost: z.string().optional(),
  warning: z.string().optional(),
});
export type ResolvedTarget = z.infer<typeof resolvedTarget>;

export const siteRef = z.strictObject({
  name: objectName.describe("The CacheSite's name, in this namespace. The target takes the same name."),
  listener: portName
    .optional()
    .describe(
      "The listener that gets heartbeats. Absent: the first, preferring one with no PROXY protocol and no TLS.",
    ),
  url: httpUrl.optional().describe("Where HTTP clients are sent. Absent: that listener, at the site's address."),
  ...targetSelectionFields,
});
export type SiteRef = z.infer<typeof siteRef>;

export const targets = withRules(
  nonEmptyList(withRules(target, hasUrlOrAddresses), 64),
  uniqueBy("name", "give each target a name of its own"),
);

export const fallback = withRules(z.strictObject(targetAddressFields), hasUrlOrAddresses);

export const pin = z.strictObject({
  from: networks.min(1).describe("Networks that hold the client's address."),
  targets: nonEmptyList(objectName, 64).describe(
    "Names of targets, remotes included. The policy chooses among the live ones.",
  ),
});

export const targetHeartbeat = z.strictObject({
  interval: durationIn({ min: "50ms", max: "1d" }, "the interval is from 50ms to 1d")
    .default("2s")
    .describe("The time between heartbeats. One has failed if three quarters of that, or 10s, pass with no answer."),
  path: urlPath(2048)
    .default("/")
    .describe("What a heartbeat asks for, with GET. Any status but 421 and 5xx shows that the target lives."),
  failures: integer(1, 100).default(2).describe("How many heartbeats in a row must fail to take a target out."),
  host: headerValue
    .min(1)
    .max(259)
    .optional()
    .describe(
      "The Host that heartbeats name. Absent: with `http`, the name in the target's `url`; otherwise the first of `hosts`.",
    ),
  tls: z
    .strictObject({
      caSecretRef: keyRef("Secret", validateCaBundle)
        .optional()
        .describe("Certificates to trust in place of the public authorities, in PEM form."),
      insecureSkipVerify: z.boolean().optional().describe("Takes any certificate, even one that clients would refuse."),
    })
    .optional()
    .describe("How heartbeats check the certificate of an https target."),
});
