import { EventEmitter } from "node:events";

const STEP_BYTES = 2 * 1024 * 1024;

/**
 * Counts the bytes of bodies that come into the process, stored or not. Hundreds of transfers can bring 150 MiB within
 * one turn of the event loop, in which no timer runs, so this emits `step` after every few MiB.
 */
class Intake extends EventEmitter<{ step: [] }> {
  #bytes = 0;

  note(bytes: number): void {
    if ((this.#bytes += Math.max(bytes, 0)) < STEP_BYTES) return;
    this.#bytes = 0;
    this.emit("step");
  }
}

/** A singleton, since the limit on memory is the whole process's. */
export const intake = new Intake();
