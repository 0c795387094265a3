import type { Violation } from "./verify.ts";

const MOST_SHOWN = 10;

/** Counts what happens, and prints what goes wrong as it does. */
export class Report {
  readonly startedMs = performance.now();
  readonly counts: Record<string, Record<string, number>> = {};
  /** The latest faults, with the times at which they began. */
  #faults: string[] = [];

  clock() {
    const seconds = Math.floor((performance.now() - this.startedMs) / 1000);
    return `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;
  }

  count(topic: string, what: string) {
    const counts = (this.counts[topic] ??= {});
    return (counts[what] = (counts[what] ?? 0) + 1);
  }

  strike(fault: string) {
    this.count("faults", fault);
    this.#faults = [...this.#faults.slice(-4), `${this.clock()} ${fault}`];
  }

  violate(kind: Violation["kind"], message: string) {
    if (this.count("violations", kind) > MOST_SHOWN) return;
    console.log(`${this.clock()} VIOLATION ${kind}: ${message}\n     after ${this.#faults.join(", ") || "no fault"}`);
  }

  print() {
    for (const [topic, counts] of Object.entries(this.counts)) {
      const sorted = Object.entries(counts).toSorted(([, a], [, b]) => b - a);
      const total = sorted.reduce((sum, [, count]) => sum + count, 0);
      console.log(`${total} ${topic}: ${sorted.map(([what, count]) => `${what} ${count}`).join(", ")}`);
    }
  }
}
