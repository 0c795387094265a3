import { stateBadge } from "./cards.ts";
import { type Element, html, svg } from "./dom.ts";
import { formatAge } from "./figures.ts";
import type { PageView } from "./report.ts";

const WAVES = "M2 16c5 0 6-9 12-9 3 0 4 2 4 2-4 1-3 7 4 7M2 20.5h20M19 4.5h.01M22 7.5h.01M22.5 3h.01";

export function pageHeader({ status, nowMs }: PageView, answering: boolean): Element {
  const { kind, name, namespace, replica, serial, startedAt, ready } = status;
  const age = formatAge(nowMs - Date.parse(startedAt));
  const facts = [`${kind} ${namespace}/${name}`, serial && `serial ${serial}`, `running for ${age}`];
  return html(
    "header",
    {},
    svg(
      "svg",
      { viewBox: "0 0 24 24", role: "img", "aria-label": "Spindrift" },
      svg("path", { class: "curve", d: WAVES }),
    ),
    html("div", {}, html("h1", {}, replica), html("p", { class: "muted" }, facts.filter(Boolean).join(" · "))),
    html(
      "nav",
      {},
      html("a", { href: "status" }, "JSON"),
      html("a", { href: "metrics" }, "Metrics"),
      stateBadge(answering ? (ready ? "ready" : "not ready") : "unreachable"),
    ),
  );
}
