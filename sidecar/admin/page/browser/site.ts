import { bar, prose, row, share, state, table, tile } from "./cards.ts";
import { byteCeiling, chart, ratesOf, roundCeiling } from "./chart.ts";
import { type Child, type Element, html } from "./dom.ts";
import { formatAge, formatBytes, formatCount, formatShare } from "./figures.ts";
import { countersOf, hitRatioOf, MISSES, type PageView } from "./report.ts";

const LISTED_REASONS = 8;
const LISTED_URLS = 10;
const SHOWN_URL_LENGTH = 200;

function tiles({ status }: PageView): Child[] {
  const { requests, bytes, hits, lookups } = countersOf(status);
  const { traffic, store, cache } = status;
  const errors = traffic?.byStatusClass["5xx"] ?? 0;
  const tier = (title: string, report: NonNullable<typeof store>["memory" | "disk"]): Child => {
    if (!report) return undefined;
    const { bytes, capacityBytes, entries } = report;
    const note = `of ${formatBytes(capacityBytes)} · ${formatCount(entries)} entries`;
    return tile(title, formatBytes(bytes), note, bar(bytes, capacityBytes));
  };
  return [
    tile("Requests", formatCount(requests), `${formatBytes(bytes)} sent`),
    tile("Hits", formatShare(hitRatioOf(status)), `${formatCount(hits)} since the start`, bar(hits, lookups)),
    tile("Server errors", formatCount(errors), `${formatShare(errors / Math.max(requests, 1))} of responses`),
    tile("Fills in flight", formatCount(cache?.fills ?? 0), `${formatCount(cache?.waiting ?? 0)} requests waiting`),
    tier("Memory", store?.memory),
    tier("Disk", store?.disk),
  ];
}

function charts({ samples }: PageView): Element[] {
  return [
    chart({ title: "Hit ratio", points: ratesOf(samples, "hits", "lookups"), format: formatShare, ceiling: () => 1 }),
    chart({
      title: "Requests a second",
      points: ratesOf(samples, "requests"),
      format: formatCount,
      ceiling: roundCeiling,
    }),
    chart({ title: "Sent a second", points: ratesOf(samples, "bytes"), format: formatBytes, ceiling: byteCeiling }),
  ];
}

function reasonsCard({ status: { traffic }, meanings }: PageView): Element {
  const shown = [...MISSES, "refused"];
  const reasons = (traffic?.byReason ?? []).filter(({ result }) => shown.includes(result)).slice(0, LISTED_REASONS);
  const rows = reasons.map(({ result, reason, requests }) => {
    // Refusals and errors have words of their own, which may be spelt like the cache's.
    const { why, remedy } = (result === "refused" || result === "error" ? undefined : meanings[reason]) ?? {};
    const meaning = why && html("p", { class: "muted" }, prose([why, remedy].filter(Boolean).join(" ")));
    return [result, html("div", {}, reason, meaning), formatCount(requests), share(requests, traffic!.requests)];
  });
  return table("Why not a hit", { Result: "term", Reason: "text", Requests: "number", "Of all": "number" }, rows);
}

function urlsCard({ status: { traffic } }: PageView): Element {
  const top = (traffic?.topUrls ?? []).slice(0, LISTED_URLS);
  const bases = new Set(top.map(({ url }) => /^https?:\/\/[^/]{1,64}(?=\/)/.exec(url)?.[0] ?? ""));
  const [base = ""] = bases.size === 1 ? bases : [];
  const rows = top.map(({ url, requests, hits, bytes }) => {
    const rest = url.slice(base.length);
    const shown = rest.length > SHOWN_URL_LENGTH ? `${rest.slice(0, SHOWN_URL_LENGTH)}…` : rest;
    return [shown, formatCount(requests), formatBytes(bytes), share(hits, requests)];
  });
  return table("Top URLs", { [base || "URL"]: "text", Requests: "number", Sent: "number", Hits: "number" }, rows);
}

function poolCard({ status: { pool, replica } }: PageView): Element {
  const rows = (pool?.members ?? []).map((member) => [
    html("span", {}, member.name, member.name === replica && html("span", { class: "muted" }, " (this one)")),
    state(member.answering ? member.state : "unreachable"),
    member.peer,
  ]);
  return table("Pool", { Replica: "text", State: "term", "Peer address": "term" }, rows);
}

function ago(moment: string | undefined, nowMs: number): string {
  return moment === undefined ? "never" : `${formatAge(nowMs - Date.parse(moment))} ago`;
}

function originsCard({ status: { origins = [] }, nowMs }: PageView): Child {
  if (origins.length === 0) return undefined;
  const rows = origins.map(({ name, backup, active, lastFailure, ...origin }) => [
    html("span", {}, name, backup && html("span", { class: "muted" }, " (backup)")),
    state(origin.state),
    lastFailure ? `${lastFailure.reason}, ${ago(lastFailure.at, nowMs)}` : "-",
    active === undefined ? "-" : formatCount(active),
  ]);
  return table("Origins", { Origin: "text", Health: "term", "Last failure": "text", "In flight": "number" }, rows);
}

function homeCard({ status: { replicaOf: home }, nowMs }: PageView): Child {
  if (!home) return undefined;
  const rows = [[state(home.state), home.reason ?? "-", ago(home.lastSeen, nowMs)]];
  return table("Home", { Link: "term", Why: "text", "Last heard": "number" }, rows);
}

function remotesCard({ status: { remotes = [] }, nowMs }: PageView): Child {
  if (remotes.length === 0) return undefined;
  const rows = remotes.map(({ name, role, disabled, lastSeen, replicas, purgesBehind, ...remote }) => [
    html("span", {}, name, disabled && html("span", { class: "muted" }, " (disabled)")),
    role,
    state(remote.state),
    ago(lastSeen, nowMs),
    String(replicas ?? "-"),
    String(purgesBehind ?? "-"),
  ]);
  return table(
    "Remotes",
    {
      Remote: "text",
      Role: "term",
      Health: "term",
      "Last heard": "term",
      Replicas: "number",
      "Purges behind": "number",
    },
    rows,
  );
}

/** In the order of the page. One that has nothing to say of a site gives undefined. */
const TABLES: ((view: PageView) => Child)[] = [reasonsCard, urlsCard, poolCard, originsCard, homeCard, remotesCard];

export function siteCards(view: PageView): Child[] {
  return [
    row("tiles", ...tiles(view)),
    row("charts", ...charts(view)),
    row("tables", ...TABLES.map((card) => card(view))),
  ];
}
