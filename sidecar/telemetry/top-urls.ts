import type { TopUrl } from "../../crds/traffic.ts";
import type { ClientRequest } from "../http/client-request.ts";
import { rawPath } from "../http/path.ts";
import { flatten } from "../runtime/flatten.ts";
import { asWord } from "./escape.ts";

const TRACKED = 1024;
const SHOWN = 20;
const MAX_URL_LENGTH = 256;
/** After so many samples within one second, each further sample stands for twice as many requests. */
const SAMPLES_PER_STEP = 128;

interface Tracked extends TopUrl {
  /** The most requests that it can have had before it was tracked. This lets a new URL outrank formerly popular ones. */
  overestimate: number;
}

/** The most requested URLs, by the Space-Saving algorithm over a sample that thins out as traffic grows. */
export class TopUrls {
  #tracked = new Map<string, Tracked>();
  #overestimate = 0;
  #weight = 1;
  #samples = 0;
  #untilMs = 0;

  count(request: ClientRequest, isHit: boolean, bytes: number, nowMs: number): void {
    if (nowMs >= this.#untilMs) [this.#untilMs, this.#weight, this.#samples] = [nowMs + 1000, 1, 0];
    const weight = this.#weight;
    if (Math.random() * weight >= 1) return;
    if (++this.#samples % SAMPLES_PER_STEP === 0) this.#weight *= 2;

    const tracked = this.#track(
      `${request.scheme}://${request.authority}${asWord(rawPath(request.target).slice(0, MAX_URL_LENGTH))}`,
    );
    tracked.requests += weight;
    tracked.bytes += weight * bytes;
    if (isHit) tracked.hits += weight;
  }

  report(): TopUrl[] {
    const ranked = [...this.#tracked.values()].sort((a, b) => b.requests - a.requests);
    return ranked.slice(0, SHOWN).map(({ url, requests, hits, bytes }) => ({ url, requests, hits, bytes }));
  }

  #track(text: string): Tracked {
    const known = this.#tracked.get(text);
    if (known) return known;
    if (this.#tracked.size === TRACKED) {
      const rank = ({ requests, overestimate }: Tracked): number => requests + overestimate;
      const ranked = [...this.#tracked.values()].sort((a, b) => rank(b) - rank(a));
      this.#overestimate = rank(ranked[TRACKED / 2]!);
      this.#tracked = new Map(ranked.slice(0, TRACKED / 2).map((kept) => [kept.url, kept]));
    }
    // A copy, since a slice would keep the whole of its request in memory.
    const url = flatten(text);
    const tracked = { url, requests: 0, hits: 0, bytes: 0, overestimate: this.#overestimate };
    this.#tracked.set(url, tracked);
    return tracked;
  }
}
