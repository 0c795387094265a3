import { isIP } from "node:net";
import type { AdaptationExplanation, CacheExplanation } from "../crds/explanation.ts";
import type { RedirectExplanation } from "../crds/redirector/report.ts";
import { formatBytes } from "../sidecar/admin/page/browser/figures.ts";
import { CliError, formatTable } from "./output.ts";
import { callAdmin, callAnyReplica } from "./running/admin.ts";
import { type FindOptions, findPool } from "./running/find.ts";

export interface ExplainOptions extends FindOptions {
  method?: string;
  header?: string[];
  from?: string;
}

function facts(pairs: Record<string, string | false | undefined>): string {
  return formatTable(Object.entries(pairs).flatMap(([name, value]) => (value ? [[`${name}:`, value]] : [])));
}

const EVIDENCE = {
  document: "chosen from this document's history",
  rule: "chosen for all of the rule's little-used documents",
  none: "the initial strategy, until there is evidence for another",
};

function describeAdaptation({ strategy, evidence, requests, updates, costs }: AdaptationExplanation): string {
  const rows = Object.entries(costs).map(([name, { delaySeconds, staleResponses, bytes, total }]) => {
    return [name, `${delaySeconds.toFixed(2)}s`, String(staleResponses), formatBytes(bytes), total.toFixed(3)];
  });
  const summary = facts({
    Adaptive: `${strategy}, ${EVIDENCE[evidence]}`,
    History: `${requests} requests, ${updates} updates`,
  });
  return rows.length > 0
    ? `${summary}\n\n${formatTable([["STRATEGY", "DELAY", "STALE", "TRAFFIC", "COST"], ...rows])}`
    : summary;
}

function describeRequest(explanation: CacheExplanation): string {
  const { url, result, reason, why, remedy, rule, strategy, key, owner, replica, stored, adaptation } = explanation;
  const copy = stored && `status ${stored.status}, ${formatBytes(stored.bytes)}, fetched at ${stored.fetchedAt}`;
  const described = facts({
    URL: url,
    Result: reason ? `${result} (${reason})` : result,
    Why: why,
    Remedy: remedy,
    Rule: rule && `${rule}, strategy ${strategy}`,
    Key: key,
    Owner: owner,
    "Answered by": replica !== owner && replica,
    Stored: result !== "refused" && (copy ?? "no"),
    "Fresh until": stored?.freshUntil === "never" ? "it is purged or evicted" : stored?.freshUntil,
    Tags: stored?.tags.join(" "),
    "Varies by": stored?.varies.join(", "),
  });
  return adaptation ? `${described}\n\n${describeAdaptation(adaptation)}` : described;
}

function describeClient({ address, policy, asn, pin, answers, targets }: RedirectExplanation): string {
  const given = answers.map(({ kind, values, why }) => [kind, values.join(" ") || "-", why]);
  const candidates = targets.map(({ name, health, enabled, weight, asn, hops, warning = "", message = warning }) => {
    return [name, enabled ? health : "Disabled", String(weight), String(asn ?? "-"), String(hops ?? "-"), message];
  });
  return [
    facts({ Client: address, AS: asn?.toString(), Policy: policy, Pin: pin }),
    formatTable([["ASKED FOR", "ANSWER", "WHY"], ...given]),
    formatTable([["TARGET", "HEALTH", "WEIGHT", "AS", "HOPS", "MESSAGE"], ...candidates]),
  ].join("\n\n");
}

async function explainRequest(url: string, options: ExplainOptions): Promise<CacheExplanation> {
  const query = new URLSearchParams({ url, ...(options.method && { method: options.method.toUpperCase() }) });
  if (options.from !== undefined) query.set("from", options.from);
  for (const header of options.header ?? []) query.append("header", header);
  const path = `/explain?${query}`;
  const site = await findPool(options, "CacheSite");
  const { body } = await callAnyReplica<CacheExplanation>(site, path);
  // Only the owner knows what a miss on another replica would find.
  const owner = body.owner !== body.replica && site.replicas.find(({ name }) => name === body.owner);
  const second = owner ? await callAdmin<CacheExplanation>(owner, path).catch(() => undefined) : undefined;
  return second?.status === 200 && body.result !== "hit" ? second.body : body;
}

/** A site explains a URL, and a Redirector explains a client's address. */
export async function explainCommand(subject: string, options: ExplainOptions): Promise<void> {
  const print = <Body>(body: Body, describe: (body: Body) => string): void =>
    console.log(options.output === "json" ? JSON.stringify(body, null, 2) : describe(body));
  if (isIP(subject)) {
    const redirector = await findPool(options, "Redirector");
    const path = `/explain?${new URLSearchParams({ address: subject })}`;
    print((await callAnyReplica<RedirectExplanation>(redirector, path)).body, describeClient);
  } else if (/^https?:\/\//i.test(subject)) {
    print(await explainRequest(subject, options), describeRequest);
  } else {
    throw new CliError(
      "give a URL such as https://example.org/page for a site, or a client's IP address for a Redirector",
    );
  }
}
