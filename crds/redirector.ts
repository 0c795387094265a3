import { z } from "zod";
import { logLevel } from "./fields/log-level.ts";
import { port, urlMatching } from "./fields/network.ts";
import { anyFieldOf, nonEmptyList, withRules } from "./fields/rule.ts";
import { durationIn } from "./fields/units.ts";
import { dns, ownerName, validateZone } from "./redirector/dns.ts";
import { fallback, pin, resolvedTarget, siteRef, targetHeartbeat, targets } from "./redirector/targets.ts";
import { acceptorFields, trustFields } from "./site/listeners.ts";
import { workloadFields } from "./site/workload.ts";

const http = z.strictObject({
  port: port.default(8080).describe("The port that a replica listens on. Under `spindrift up`, 0 picks a free one."),
  servicePort: port.min(1).optional().describe("The Service's port for this listener. Absent: the same as `port`."),
  ...acceptorFields,
  status: withRules(z.int(), {
    cel: "self in [301, 302, 307, 308]",
    isValid: (status) => [301, 302, 307, 308].includes(status),
    message: "write 302, 307, 301 or 308",
  })
    .default(302)
    .describe("The status for GET and HEAD. Other methods get 307 for 302 and 308 for 301, which keep the method."),
});

const source = withRules(
  z.strictObject({
    path: z.string().min(1).max(4096).optional().describe("A file. In a cluster, mount it through `podTemplate`."),
    url: urlMatching(/^https?:\/\/[^/?#@\s]+([/?]\S*)?$/, "write an http or https URL, with no user")
      .optional()
      .describe("A URL that each replica downloads."),
  }),
  {
    cel: "has(self.path) != has(self.url)",
    isValid: ({ path, url }) => (path === undefined) !== (url === undefined),
    message: "give either path or url",
  },
);
export type RoutingSource = z.infer<typeof source>;

const routing = z.strictObject({
  sources: nonEmptyList(source, 16).describe(
    "`show ip bgp` text, MRT, pfx2as or as-rel; plain, gzip or bzip2. The format is found from the content. " +
      "Where two give the same prefix, the later wins.",
  ),
  reloadAfter: durationIn({ min: "1s" }, "write 1s or more")
    .default("1d")
    .describe("How long after a load the sources are read again. A load that fails is tried again sooner."),
});

const settings = z.strictObject({
  hosts: nonEmptyList(ownerName, 256).describe(
    "The names whose clients are sent to a target. A name may start with `*.`.",
  ),
  policy: z
    .enum(["Static", "RoundRobin", "WeightedRoundRobin", "AS", "BalancedAS"])
    .default("RoundRobin")
    .describe(
      "How a live target is chosen. Static: the first. RoundRobin: each in turn. WeightedRoundRobin: in turn, by " +
        "weight. AS: the fewest autonomous systems away. BalancedAS: the nearest that is not over its share of weight.",
    ),
  pins: z
    .array(pin)
    .max(256)
    .optional()
    .describe("Sends networks to given targets while one of those lives. The most specific network wins."),
  fallback: fallback.optional().describe("Where clients go when no target lives. Absent: to all enabled targets."),
  heartbeat: targetHeartbeat.prefault({}).describe("How each address of each target is probed."),
  http: http.optional().describe("Redirects by HTTP."),
  ...trustFields,
  dns: dns.optional().describe("Answers as the authoritative DNS server of a zone."),
  routing: routing.optional().describe("The map of the Internet for AS and BalancedAS. Absent: they use list order."),
  logLevel,
});

/** The part of a Redirector that its replicas act on, with `siteRef` turned into targets. */
export const redirectorSettings = settings.extend({ targets: z.array(resolvedTarget) });
export type RedirectorSettings = z.infer<typeof redirectorSettings>;

export const redirectorSpec = withRules(
  settings.extend({
    siteRef: siteRef
      .optional()
      .describe("A CacheSite that is the first target, at its Service's addresses. Its remotes come next."),
    targets: targets.optional().describe("Where clients may be sent, in order of preference."),
    ...workloadFields,
  }),
  anyFieldOf(["siteRef", "targets"], "give siteRef, targets or both"),
  anyFieldOf(["http", "dns"], "give http, dns or both"),
  {
    cel: "!has(self.http) || !has(self.dns) || self.http.port == 0 || self.http.port != self.dns.port",
    isValid: (spec) => !spec.http?.port || spec.http.port !== spec.dns?.port,
    message: "give http and dns different ports",
    field: "dns",
  },
  {
    cel: "!has(self.siteRef) || !has(self.targets) || self.targets.all(t, t.name != self.siteRef.name)",
    isValid: (spec) => !spec.targets?.some(({ name }) => name === spec.siteRef?.name),
    message: "the site in siteRef is a target under its own name; give the listed target another",
    field: "targets",
  },
)
  .superRefine(
    (spec, context) => {
      const names = (spec.targets ?? []).map(({ name }) => name);
      const errors = spec.dns ? validateZone(spec.hosts, spec.dns) : [];
      // A site's remotes come and go, and a pin to one that has gone must not make the whole spec invalid.
      const pins = spec.siteRef ? [] : (spec.pins ?? []);
      for (const [i, { targets: pinned }] of pins.entries()) {
        for (const name of pinned.filter((one) => !names.includes(one))) {
          errors.push({ path: ["pins", i, "targets"], message: `no target is named ${name}; use ${names.join(", ")}` });
        }
      }
      for (const error of errors) context.addIssue({ code: "custom", ...error });
    },
    { when: ({ issues }) => issues.length === 0 },
  )
  .describe("Sends each client to the best live target, by DNS or HTTP.");
export type RedirectorSpec = z.infer<typeof redirectorSpec>;
