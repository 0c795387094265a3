const STEP_BYTES = 2 * 1024 * 1024;

/**
 * Counts the bytes of bodies that come into the process, stored or not. Hundreds of transfers can bring 150 MiB within
 * one turn of the event loop, in which no timer runs.
 */
class Intake {
  /** Called after every few MiB. */
  onStep: () => void = () => {};
  #bytes = 0;

  note(bytes: number): void {
    if ((this.#bytes += Math.max(bytes, 0)) < STEP_BYTES) return;
    this.#bytes = 0;
    this.onStep();
  }
}

/** There is one, as there is one limit on the process's memory. */
export const intake = new Intake();
