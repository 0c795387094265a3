import type { Directive, ImportReport } from "../report.ts";

/** The `name` and `name=value` words at the end of a directive. Those that nobody asks for are reported. */
export class SquidOptions {
  readonly #values = new Map<string, string>();
  readonly #asked = new Set<string>();

  constructor(args: string[]) {
    for (const arg of args) {
      const [name = "", ...value] = arg.split("=");
      this.#values.set(name.toLowerCase(), value.join("="));
    }
  }

  /** The value under any of these spellings: empty if it has none, and undefined if it is absent. */
  take(...names: string[]): string | undefined {
    for (const name of names) this.#asked.add(name);
    return names.map((name) => this.#values.get(name)).find((value) => value !== undefined);
  }

  has(...names: string[]): boolean {
    return this.take(...names) !== undefined;
  }

  reportRest(source: Directive | undefined, report: ImportReport): void {
    const rest = [...this.#values.keys()].filter((name) => !this.#asked.has(name));
    // What does not look like an option may be the rest of a password.
    const names = rest.map((name) => (/^[a-z-]{1,40}$/.test(name) ? name : "an unknown option"));
    if (rest.length > 0) report.changed(source, `no field stands for ${names.join(", ")}`);
  }
}
