import { randomOf } from "../../store/setup.ts";
import type { Document, Event } from "./world.ts";

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;

export interface Habits extends Omit<Document, "ageMs"> {
  /** The mean time between requests, and between updates. Both come at random. */
  requestEveryMs: number;
  updateEveryMs: number;
}

export function traceOf(habits: Habits[], lengthMs: number, seed: number) {
  const random = randomOf(seed);
  const gap = (meanMs: number) => -Math.log(1 - random()) * meanMs;
  const documents = habits.map((each) => ({ ...each, ageMs: Math.min(gap(each.updateEveryMs), 365 * 24 * HOUR) }));
  const events: Event[] = [];
  for (const document of documents) {
    for (const [is, meanMs] of Object.entries({ request: document.requestEveryMs, update: document.updateEveryMs })) {
      for (let atMs = gap(meanMs); atMs < lengthMs; atMs += gap(meanMs)) events.push({ atMs, document, is });
    }
  }
  events.sort((a, b) => a.atMs - b.atMs);
  return { documents, between: (fromMs, toMs) => events.filter(({ atMs }) => atMs >= fromMs && atMs < toMs) };
}
