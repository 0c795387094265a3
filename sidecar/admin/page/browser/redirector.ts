import { cardRow, shareCell, stateBadge, tableCard, tileCard } from "./cards.ts";
import { chartCard, ratesOf } from "./chart.ts";
import { type Child, type Element, html } from "./dom.ts";
import { formatCount } from "./figures.ts";
import { countersOf, type PageView, type ReplicaStatus, sum } from "./report.ts";

function targetsCard({ targets = [], answers = {} }: ReplicaStatus): Element {
  const total = sum(Object.values(answers).map((counter) => sum(Object.values(counter))));
  const rows = targets.map(({ name, enabled, health, message, addresses }) => {
    const count = sum(Object.values(answers[name] ?? {}));
    const lines = addresses.map(({ address, health }) =>
      html("p", {}, stateBadge(health, `${address} ${health.toLowerCase()}`)),
    );
    return [
      name,
      stateBadge(enabled ? health : "disabled"),
      html("div", {}, ...lines),
      message,
      formatCount(count),
      shareCell(count, total),
    ];
  });
  return tableCard(
    "Targets",
    { Target: "text", Health: "term", Addresses: "term", Why: "text", "Came first": "number", Share: "number" },
    rows,
  );
}

export function redirectorCards({ status, samples }: PageView): Child[] {
  const { targets = [], routing, listeners } = status;
  const { redirects, dnsAnswers } = countersOf(status);
  const enabled = targets.filter((target) => target.enabled);
  const up = enabled.filter(({ health }) => health === "Up");
  return [
    cardRow(
      "tiles",
      tileCard("Targets up", `${up.length} of ${enabled.length}`, `${targets.length - enabled.length} disabled`),
      routing && tileCard("Routing data", stateBadge(routing.state), `${formatCount(routing.prefixes ?? 0)} prefixes`),
      listeners.http && tileCard("Redirects", formatCount(redirects), `on ${listeners.http}`),
      listeners.dns && tileCard("DNS answers", formatCount(dnsAnswers), `on ${listeners.dns}`),
    ),
    cardRow(
      "charts",
      listeners.http && chartCard({ title: "Redirects a second", points: ratesOf(samples, "redirects") }),
      listeners.dns && chartCard({ title: "DNS answers a second", points: ratesOf(samples, "dnsAnswers") }),
    ),
    cardRow("tables", targetsCard(status)),
  ];
}
