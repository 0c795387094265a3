import type { TopUrl } from "../../crds/traffic.ts";
import type { ClientRequest } from "../http/client-request.ts";
import { rawPath } from "../http/path.ts";
import { flatten } from "../runtime/flatten.ts";
import { asWord } from "./escape.ts";

const TRACKED = 1024;
const SHOWN = 20;
const LONGEST_URL = 256;
/** After so many samples within one second, each further sample stands for twice as many requests. */
const SAMPLES_A_STEP = 128;

interface Tracked extends TopUrl {
  /** The most that it can have had before it was tracked. This lets a newcomer outlast the stars of the past. */
  credit: number;
}

/** The most requested URLs, by the Space-Saving algorithm over a sample that thins out as traffic grows. */
export class TopUrls {
  #tracked = new Map<string, Tracked>();
  #credit = 0;
  #weight = 1;
  #samples = 0;
  #untilMs = 0;

  see(visit: ClientRequest, isHit: boolean, bytes: number, nowMs: number): void {
    if (nowMs >= this.#untilMs) [this.#untilMs, this.#weight, this.#samples] = [nowMs + 1000, 1, 0];
    const weight = this.#weight;
    if (Math.random() * weight >= 1) return;
    if (++this.#samples % SAMPLES_A_STEP === 0) this.#weight *= 2;

    const tracked = this.#track(
      `${visit.scheme}://${visit.authority}${asWord(rawPath(visit.target).slice(0, LONGEST_URL))}`,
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
      const rank = ({ requests, credit }: Tracked): number => requests + credit;
      const ranked = [...this.#tracked.values()].sort((a, b) => rank(b) - rank(a));
      this.#credit = rank(ranked[TRACKED / 2]!);
      this.#tracked = new Map(ranked.slice(0, TRACKED / 2).map((kept) => [kept.url, kept]));
    }
    // A copy, since a slice would keep the whole of its request in memory.
    const url = flatten(text);
    const tracked = { url, requests: 0, hits: 0, bytes: 0, credit: this.#credit };
    this.#tracked.set(url, tracked);
    return tracked;
  }
}
