import { type Child, type Element, html, svg } from "./dom.ts";
import { formatShare } from "./figures.ts";

const TONES = { good: ["up", "ready", "ok", "loaded"], bad: ["down", "failing", "stalled", "failed", "unreachable"] };

/** A coloured badge. It also shows the word, for a reader who cannot tell the colours apart. */
export function stateBadge(word: string, label = word.toLowerCase()): Element {
  const tone = Object.entries(TONES).find(([, words]) => words.includes(word.toLowerCase()))?.[0] ?? "warn";
  return html("span", { class: `state ${tone}` }, label);
}

export function cardRow(kind: "tiles" | "charts" | "tables", ...cards: Child[]): Element {
  return html("div", { class: `row ${kind}` }, ...cards);
}

export function alertBanner(message: string): Element {
  return html("p", { role: "alert" }, message.charAt(0).toUpperCase() + message.slice(1));
}

export function progressBar(part: number, whole: number): Element {
  const width = `${whole > 0 ? Math.min(100, (100 * part) / whole) : 0}%`;
  return svg("svg", { class: "bar", "aria-hidden": "true" }, svg("rect", { width, height: "100%" }));
}

export function shareCell(part: number, whole: number): Element {
  return html("span", {}, formatShare(whole > 0 ? part / whole : undefined), progressBar(part, whole));
}

/** Sets what stands between backticks as code. */
export function withCode(text: string): Element {
  return html("span", {}, ...text.split("`").map((piece, index) => (index % 2 ? html("code", {}, piece) : piece)));
}

export function tileCard(title: string, figure: Child, note: string, gauge?: Element): Element {
  return html(
    "section",
    { "aria-label": title },
    html("h2", {}, title),
    html("p", { class: "figure" }, figure),
    html("p", { class: "muted" }, note),
    gauge,
  );
}

/** A column's heading, and how its cells are set: a `term` is never broken across lines. */
export type Columns = Record<string, "text" | "term" | "number">;

export function tableCard(title: string, columns: Columns, rows: Child[][]): Element {
  const kinds = Object.values(columns);
  const line = (tag: string, cells: Child[]): Element =>
    html("tr", {}, ...cells.map((cell, index) => html(tag, { class: kinds[index]! }, cell)));
  const head = html("thead", {}, line("th", Object.keys(columns)));
  const body = html("tbody", {}, ...rows.map((cells) => line("td", cells)));
  const content = rows.length > 0 ? html("table", {}, head, body) : html("p", { class: "muted" }, "None yet.");
  return html("section", { "aria-label": title }, html("h2", {}, title), content);
}
