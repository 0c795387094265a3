import { row, share, state, table, tile } from "./cards.ts";
import { chart, ratesOf, roundCeiling } from "./chart.ts";
import { type Child, type Element, html } from "./dom.ts";
import { formatCount } from "./figures.ts";
import { countersOf, type PageView, type ReplicaStatus, sum } from "./report.ts";

function targetsCard({ targets = [], answers = {} }: ReplicaStatus): Element {
  const total = sum(Object.values(answers).map((tally) => sum(Object.values(tally))));
  const rows = targets.map(({ name, enabled, health, message, addresses }) => {
    const count = sum(Object.values(answers[name] ?? {}));
    const lines = addresses.map(({ address, health }) =>
      html("p", {}, state(health, `${address} ${health.toLowerCase()}`)),
    );
    return [
      name,
      state(enabled ? health : "disabled"),
      html("div", {}, ...lines),
      message,
      formatCount(count),
      share(count, total),
    ];
  });
  return table(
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
  const rate = (title: string, counter: "redirects" | "dnsAnswers"): Element =>
    chart({ title, points: ratesOf(samples, counter), format: formatCount, ceiling: roundCeiling });
  return [
    row(
      "tiles",
      tile("Targets up", `${up.length} of ${enabled.length}`, `${targets.length - enabled.length} disabled`),
      routing && tile("Routing data", state(routing.state), `${formatCount(routing.prefixes ?? 0)} prefixes`),
      listeners.http && tile("Redirects", formatCount(redirects), `on ${listeners.http}`),
      listeners.dns && tile("DNS answers", formatCount(dnsAnswers), `on ${listeners.dns}`),
    ),
    row(
      "charts",
      listeners.http && rate("Redirects a second", "redirects"),
      listeners.dns && rate("DNS answers a second", "dnsAnswers"),
    ),
    row("tables", targetsCard(status)),
  ];
}
