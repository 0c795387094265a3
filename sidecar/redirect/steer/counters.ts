import type { AnswerKind } from "./candidates.ts";

export type TargetCounter = Record<AnswerKind, number>;

/** How often each target has come first in an answer, across changes of health and of settings. */
export class TargetCounters {
  readonly #byTarget = new Map<string, TargetCounter>();

  of(name: string): TargetCounter {
    const counter = this.#byTarget.get(name) ?? { A: 0, AAAA: 0, HTTP: 0 };
    this.#byTarget.set(name, counter);
    return counter;
  }

  keepOnly(names: string[]): void {
    for (const name of this.#byTarget.keys()) if (!names.includes(name)) this.#byTarget.delete(name);
  }

  all(): [name: string, counter: TargetCounter][] {
    return [...this.#byTarget];
  }
}
