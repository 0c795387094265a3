import { type Element, html, svg } from "./dom.ts";
import { formatAge } from "./figures.ts";
import type { Counters, Sample } from "./report.ts";

const [WIDTH, HEIGHT] = [340, 120];
const PLOT = { left: 54, right: WIDTH - 4, top: 8, bottom: HEIGHT - 18 };
const LEAST_SPAN_MS = 30_000;

export interface Series {
  title: string;
  /** Oldest first. A point with no value is a gap. */
  points: { atMs: number; value: number | undefined }[];
  format(value: number): string;
  /** The top of the axis for the highest value. */
  ceiling(highest: number): number;
}

/** How much one counter grew for each unit that another did: by default, for each second. */
export function ratesOf(samples: Sample[], counter: keyof Counters, per?: keyof Counters): Series["points"] {
  return samples.slice(1).map((sample, index) => {
    const growth = (name: keyof Sample): number => Math.max(0, sample[name] - samples[index]![name]);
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
export function roundCeiling(value: number): number {
  const power = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return power * ([1, 2, 4, 6, 8].find((step) => step * power >= value) ?? 10);
}

/** Drawn by hand, since the page may load nothing from outside and a chart library would outweigh the sidecar's code. */
export function chart({ title, points, format, ceiling }: Series): Element {
  const endMs = points.at(-1)?.atMs ?? 0;
  const spanMs = Math.max(LEAST_SPAN_MS, endMs - (points[0]?.atMs ?? 0));
  const top = ceiling(Math.max(0, ...points.map(({ value = 0 }) => value)));
  const x = (atMs: number): string => (PLOT.right - ((endMs - atMs) / spanMs) * (PLOT.right - PLOT.left)).toFixed(1);
  const y = (value: number): string => (PLOT.bottom - (value / top) * (PLOT.bottom - PLOT.top)).toFixed(1);

  const runs: [x: string, y: string][][] = [[]];
  for (const { atMs, value } of points) {
    if (value === undefined) runs.push([]);
    else runs.at(-1)!.push([x(atMs), y(value)]);
  }
  const curves = runs
    .filter((run) => run.length > 0)
    .flatMap((run) => {
      const line = `M${run[0]}L${run.join(" ")}`;
      const area = `${line}V${PLOT.bottom}H${run[0]![0]}Z`;
      return [svg("path", { class: "area", d: area }), svg("path", { class: "curve", d: line })];
    });
  const grid = [0, top / 2, top].flatMap((value) => [
    svg("line", { x1: PLOT.left, x2: PLOT.right, y1: y(value), y2: y(value) }),
    svg("text", { x: PLOT.left - 6, y: y(value), dy: 3, "text-anchor": "end" }, format(value)),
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
      { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `${title} over time, now ${now}` },
      ...grid,
      ...curves,
      svg("text", { x: PLOT.left, y: HEIGHT - 3 }, `${formatAge(spanMs)} ago`),
      svg("text", { x: PLOT.right, y: HEIGHT - 3, "text-anchor": "end" }, "now"),
    ),
  );
}
