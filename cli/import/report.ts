import { printable } from "../output.ts";

/** One logical line of the old configuration. */
export interface Directive {
  file: string;
  /** Where it starts. */
  line: number;
  /** As it is written. */
  name: string;
  /** The name in lower case. */
  key: string;
  args: string[];
}

/** From the most urgent to the least. docs/migrating.md explains each. */
export const OUTCOMES = ["closed", "to do", "dropped", "changed", "not needed"] as const;
export type NoteOutcome = (typeof OUTCOMES)[number];

/** Directives that have no field, and share a reason. */
export interface UnsupportedGroup {
  outcome: "dropped" | "not needed";
  reason: string;
  /** Separated by white space. `*` stands for any run of characters. */
  names: string;
}

export interface ImportNote {
  file: string;
  /** Absent: it is about a default, or about the file as a whole. */
  line?: number;
  name?: string;
  outcome: NoteOutcome;
  reason: string;
}

/** Says why a directive cannot be carried over. It never quotes an argument that may be a password. */
export class ImportError extends Error {}

/** All that the user must know about the import. */
export class ImportReport {
  readonly #file: string;
  readonly #notes = new Map<string, ImportNote>();

  constructor(file: string) {
    this.#file = file;
  }

  /** By file and line, and last those with no line. */
  get notes(): ImportNote[] {
    const rank = ({ file, line }: ImportNote): number => (line === undefined ? 2 : file === this.#file ? 0 : 1);
    return [...this.#notes.values()].toSorted(
      (a, b) => rank(a) - rank(b) || a.file.localeCompare(b.file) || (a.line ?? 0) - (b.line ?? 0),
    );
  }

  note(about: Directive | undefined, outcome: NoteOutcome, reason: string): void {
    const note = { file: about?.file ?? this.#file, line: about?.line, name: about?.name, outcome, reason };
    this.#notes.set(JSON.stringify(note), note);
  }

  readonly closed = this.#noting("closed");
  readonly toDo = this.#noting("to do");
  readonly dropped = this.#noting("dropped");
  readonly changed = this.#noting("changed");
  readonly notNeeded = this.#noting("not needed");

  #noting(outcome: NoteOutcome): (about: Directive | undefined, reason: string) => void {
    return (about, reason) => this.note(about, outcome, reason);
  }

  /** Runs `carry`. If that throws an {@link ImportError}, notes it and returns undefined. */
  attempt<Value>(directive: Directive, carry: () => Value, outcome: NoteOutcome = "dropped"): Value | undefined {
    try {
      return carry();
    } catch (error) {
      if (!(error instanceof ImportError)) throw error;
      this.note(directive, outcome, error.message);
      return undefined;
    }
  }
}

export function formatNote({ file, line, name, outcome, reason }: ImportNote): string {
  const place = line === undefined ? file : `${file}:${line}`;
  return printable([place, name?.slice(0, 64), outcome, reason].filter(Boolean).join(": "));
}
