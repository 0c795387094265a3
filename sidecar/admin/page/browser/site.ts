import { cardRow, progressBar, shareCell, stateBadge, tableCard, tileCard, withCode } from "./cards.ts";
import { byteCeiling, chartCard, ratesOf } from "./chart.ts";
import { type Child, type Element, html } from "./dom.ts";
import { formatAge, formatBytes, formatCount, formatShare } from "./figures.ts";
import { countersOf, hitRatioOf, MISS_RESULTS, type PageView } from "./report.ts";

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
    return tileCard(title, formatBytes(bytes), note, progressBar(bytes, capacityBytes));
  };
  return [
    tileCard("Requests", formatCount(requests), `${formatBytes(bytes)} sent`),
    tileCard(
      "Hits",
      formatShare(hitRatioOf(status)),
      `${formatCount(hits)} since the start`,
      progressBar(hits, lookups),
    ),
    tileCard("Server errors", formatCount(errors), `${formatShare(errors / Math.max(requests, 1))} of responses`),
    tileCard("Fills in flight", formatCount(cache?.fills ?? 0), `${formatCount(cache?.waiting ?? 0)} requests waiting`),
    tier("Memory", store?.memory),
    tier("Disk", store?.disk),
  ];
}

function charts({ samples }: PageView): Element[] {
  const hitRatios = ratesOf(samples, "hits", "lookups");
  return [
    chartCard({ title: "Hit ratio", points: hitRatios, format: formatShare, ceiling: () => 1 }),
    chartCard({ title: "Requests a second", points: ratesOf(samples, "requests") }),
    chartCard({ title: "Sent a second", points: ratesOf(samples, "bytes"), format: formatBytes, ceiling: byteCeiling }),
  ];
}

function reasonsCard({ status: { traffic }, meanings }: PageView): Element {
  const shown = [...MISS_RESULTS, "refused"];
  const reasons = (traffic?.byReason ?? []).filter(({ result }) => shown.includes(result)).slice(0, LISTED_REASONS);
  const rows = reasons.map(({ result, reason, requests }) => {
    // Refusals and errors have words of their own, which may be spelt like the cache's.
    const { why, remedy } = (result === "refused" || result === "error" ? undefined : meanings[reason]) ?? {};
    const meaning = why && html("p", { class: "muted" }, withCode([why, remedy].filter(Boolean).join(" ")));
    return [result, html("div", {}, reason, meaning), formatCount(requests), shareCell(requests, traffic!.requests)];
  });
  return tableCard("Why not a hit", { Result: "term", Reason: "text", Requests: "number", "Of all": "number" }, rows);
}

function urlsCard({ status: { traffic } }: PageView): Element {
  const top = (traffic?.topUrls ?? []).slice(0, LISTED_URLS);
  const bases = new Set(top.map(({ url }) => /^https?:\/\/[^/]{1,64}(?=\/)/.exec(url)?.[0] ?? ""));
  const [base = ""] = bases.size === 1 ? bases : [];
  const rows = top.map(({ url, requests, hits, bytes }) => {
    const rest = url.slice(base.length);
    const shown = rest.length > SHOWN_URL_LENGTH ? `${rest.slice(0, SHOWN_URL_LENGTH)}…` : rest;
    return [shown, formatCount(requests), formatBytes(bytes), shareCell(hits, requests)];
  });
  return tableCard("Top URLs", { [base || "URL"]: "text", Requests: "number", Sent: "number", Hits: "number" }, rows);
}

function poolCard({ status: { pool, replica } }: PageView): Element {
  const rows = (pool?.members ?? []).map((member) => [
    html("span", {}, member.name, member.name === replica && html("span", { class: "muted" }, " (this one)")),
    stateBadge(member.answering ? member.state : "unreachable"),
    member.peer,
  ]);
  return tableCard("Pool", { Replica: "text", State: "term", "Peer address": "term" }, rows);
}

function ago(moment: string | undefined, nowMs: number): string {
  return moment === undefined ? "never" : `${formatAge(nowMs - Date.parse(moment))} ago`;
}

function originsCard({ status: { origins = [] }, nowMs }: PageView): Child {
  if (origins.length === 0) return undefined;
  const rows = origins.map(({ name, backup, active, lastFailure, ...origin }) => [
    html("span", {}, name, backup && html("span", { class: "muted" }, " (backup)")),
    stateBadge(origin.state),
    lastFailure ? `${lastFailure.reason}, ${ago(lastFailure.at, nowMs)}` : "-",
    active === undefined ? "-" : formatCount(active),
  ]);
  return tableCard("Origins", { Origin: "text", Health: "term", "Last failure": "text", "In flight": "number" }, rows);
}

function homeCard({ status: { replicaOf: home }, nowMs }: PageView): Child {
  if (!home) return undefined;
  const rows = [[stateBadge(home.state), home.reason ?? "-", ago(home.lastSeen, nowMs)]];
  return tableCard("Home", { Link: "term", Why: "text", "Last heard": "number" }, rows);
}

function remotesCard({ status: { remotes = [] }, nowMs }: PageView): Child {
  if (remotes.length === 0) return undefined;
  const rows = remotes.map(({ name, role, disabled, lastSeen, replicas, purgesBehind, ...remote }) => [
    html("span", {}, name, disabled && html("span", { class: "muted" }, " (disabled)")),
    role,
    stateBadge(remote.state),
    ago(lastSeen, nowMs),
    String(replicas ?? "-"),
    String(purgesBehind ?? "-"),
  ]);
  return tableCard(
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

export function siteCards(view: PageView): Child[] {
  const tables = [reasonsCard, urlsCard, poolCard, originsCard, homeCard, remotesCard];
  return [
    cardRow("tiles", ...tiles(view)),
    cardRow("charts", ...charts(view)),
    cardRow("tables", ...tables.map((card) => card(view))),
  ];
}
