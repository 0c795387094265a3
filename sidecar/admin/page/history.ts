import { countersOf, type ReplicaStatus, type Sample } from "./browser/report.ts";

const SAMPLE_EVERY_MS = 2000;
const KEPT_SAMPLES = 151;

/** The last five minutes of a replica's counters, so that its charts are full when somebody comes to look. */
export class SampleHistory {
  readonly samples: Sample[] = [];
  readonly #timer: NodeJS.Timeout;

  constructor(read: () => ReplicaStatus) {
    this.#timer = setInterval(() => {
      this.samples.push({ atMs: Math.round(performance.now()), ...countersOf(read()) });
      if (this.samples.length > KEPT_SAMPLES) this.samples.shift();
    }, SAMPLE_EVERY_MS).unref();
  }

  stop(): void {
    clearInterval(this.#timer);
  }
}
