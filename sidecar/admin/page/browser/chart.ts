import { type Element, html, svg } from "./dom.ts";
import { formatAge, formatCount } from "./figures.ts";
import type { Counters, CounterSample } from "./report.ts";

const LEAST_SPAN_MS = 30_000;

interface Series {
  title: string;
  /** Oldest first. A point with no value is a gap. */
  points: { atMs: number; value: number | undefined }[];
  /** The default is a count. */
  format?(value: number): string;
  /** The top of the axis for the highest value. */
  ceiling?(highest: number): number;
}

/** How much one counter grew for each unit that another did: by default, for each second. */
export function ratesOf(samples: CounterSample[], counter: keyof Counters, per?: keyof Counters): Series["points"] {
  return samples.slice(1).map((sample, index) => {
    const growth = (name: keyof CounterSample): number => Math.max(0, sample[name] - samples[index]![name]);
    const base = per ? growth(per) : growth("atMs") / 1000;
    return { atMs: sample.atMs, value: base > 0 ? growth(counter) / base : undefined };
  });
}

/** As {@link roundCeiling}, in KiB, MiB or GiB. */
export function byteCeiling(bytes: number): number {
  const unit = 1024 ** Math.floor(Math.log2(Math.max(bytes, 1024)) / 10);
  const amount = roundCeiling(bytes / unit);
  return unit * (amount >= 1000 ? 1024 : amount);
}

/** The least of 1, 2, 4, 6, 8 or 10 times a power of ten that holds the value. Each halves into a round number. */
function roundCeiling(value: number): number {
  const power = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return power * ([1, 2, 4, 6, 8].find((step) => step * power >= value) ?? 10);
}

/** Drawn by hand, since the page may load nothing from outside and a chart library would outweigh the sidecar's code. */
export function chartCard({ title, points, format = formatCount, ceiling = roundCeiling }: Series): Element {
  const endMs = points.at(-1)?.atMs ?? 0;
  const spanMs = Math.max(LEAST_SPAN_MS, endMs - (points[0]?.atMs ?? 0));
  const top = ceiling(Math.max(0, ...points.map(({ value = 0 }) => value)));
  // In percent of the plot, which stretches to fit its card while the labels keep their size.
  const x = (atMs: number): string => (100 - (100 * (endMs - atMs)) / spanMs).toFixed(2);
  const y = (value: number): string => (100 - (100 * value) / top).toFixed(2);

  const runs: [x: string, y: string][][] = [[]];
  for (const { atMs, value } of points) {
    if (value === undefined) runs.push([]);
    else runs.at(-1)!.push([x(atMs), y(value)]);
  }
  const curves = runs
    .filter((run) => run.length > 0)
    .flatMap((run) => {
      const line = `M${run[0]}L${run.join(" ")}`;
      const area = `${line}V100H${run[0]![0]}Z`;
      return [svg("path", { class: "area", d: area }), svg("path", { class: "curve", d: line })];
    });
  const grid = [0, top / 2, top].flatMap((value) => [
    svg("line", { x2: "100%", y1: `${y(value)}%`, y2: `${y(value)}%` }),
    svg("text", { x: -8, y: `${y(value)}%`, dy: 4, "text-anchor": "end" }, format(value)),
  ]);

  const latest = points.at(-1)?.value;
  const now = latest === undefined ? "-" : format(latest);
  return html(
    "section",
    { "aria-label": title },
    html("h2", {}, title),
    html("p", { class: "figure" }, now),
    svg(
      "svg",
      { class: "plot", role: "img", "aria-label": `${title} over time` },
      ...grid,
      svg("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none" }, ...curves),
      svg("text", { y: "100%", dy: 17 }, `${formatAge(spanMs)} ago`),
      svg("text", { x: "100%", y: "100%", dy: 17, "text-anchor": "end" }, "now"),
    ),
  );
}
