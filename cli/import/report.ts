import { printable } from "../files/fault.ts";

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
export type Outcome = (typeof OUTCOMES)[number];

/** Directives that have no field, and share a reason. */
export interface Leftover {
  outcome: "dropped" | "not needed";
  reason: string;
  /** Separated by white space. `*` stands for any run of characters. */
  names: string;
}

export interface Note {
  file: string;
  /** Absent: it is about a default, or about the file as a whole. */
  line?: number;
  name?: string;
  outcome: Outcome;
  reason: string;
}

/** Says why a directive cannot be carried over. It never quotes an argument that may be a password. */
export class Unfit extends Error {}

/** All that the user must know about the import. */
export class Report {
  readonly #file: string;
  readonly #notes = new Map<string, Note>();

  constructor(file: string) {
    this.#file = file;
  }

  /** By file and line, and last those with no line. */
  get notes(): Note[] {
    const rank = ({ file, line }: Note): number => (line === undefined ? 2 : file === this.#file ? 0 : 1);
    return [...this.#notes.values()].toSorted(
      (a, b) => rank(a) - rank(b) || a.file.localeCompare(b.file) || (a.line ?? 0) - (b.line ?? 0),
    );
  }

  note(about: Directive | undefined, outcome: Outcome, reason: string): void {
    const note = { file: about?.file ?? this.#file, line: about?.line, name: about?.name, outcome, reason };
    this.#notes.set(JSON.stringify(note), note);
  }

  /** Undefined, with a note, if `carry` finds the directive unfit. */
  attempt<Value>(directive: Directive, carry: () => Value, outcome: Outcome = "dropped"): Value | undefined {
    try {
      return carry();
    } catch (error) {
      if (!(error instanceof Unfit)) throw error;
      this.note(directive, outcome, error.message);
      return undefined;
    }
  }
}

export function formatNote({ file, line, name, outcome, reason }: Note): string {
  const place = line === undefined ? file : `${file}:${line}`;
  return printable([place, name?.slice(0, 64), outcome, reason].filter(Boolean).join(": "));
}
