import { compileGlobs } from "../../sidecar/http/match.ts";
import { closestMatch } from "../files/validate.ts";
import type { ConfigFiles } from "./files.ts";
import { type Directive, ImportError, type ImportReport, type NoteOutcome, type UnsupportedGroup } from "./report.ts";
import type { ResourceSet } from "./resources.ts";

/** What an importer works with. It throws an ImportError if the file describes no site. */
export interface ImportJob {
  file: string;
  text: string;
  /** The name that the user gave the resources. */
  name: string | undefined;
  files: ConfigFiles;
  report: ImportReport;
  resources: ResourceSet;
}

/** What an importer knows of its program's directives. The migration page lists the same. */
export interface Vocabulary {
  /** Separated by white space. */
  carried: string;
  unsupported: UnsupportedGroup[];
  /** The reason for any other. */
  unknown: string;
}

export function words(text: string): string[] {
  return text.split(/[ \t\n]+/).filter(Boolean);
}

/** Reports each directive that has no field. */
export function reportUnsupported(directives: Directive[], vocabulary: Vocabulary, report: ImportReport): void {
  const carried = words(vocabulary.carried.toLowerCase());
  const groups = vocabulary.unsupported.map((one) => ({ ...one, has: compileGlobs(words(one.names.toLowerCase())) }));
  for (const directive of directives.filter(({ key }) => !carried.includes(key))) {
    const group = groups.find(({ has }) => has(directive.key));
    const meant = group ? undefined : closestMatch(directive.key.slice(0, 64), carried);
    const reason = group?.reason ?? `${vocabulary.unknown}${meant ? `; did you mean ${meant}?` : ""}`;
    report.note(directive, group?.outcome ?? "dropped", reason);
  }
}

export interface Sourced<Value> {
  value: Value;
  /** Absent for a default. */
  source?: Directive;
}

export type ArgumentReader<Value> = (args: string[], source: Directive) => Value;

/** The directives of a file or a section, by name. */
export class ConfigBlock {
  readonly report: ImportReport;
  readonly #list: Directive[];

  constructor(list: Directive[], report: ImportReport) {
    this.#list = list;
    this.report = report;
  }

  /** In the order of the file. */
  all(...names: string[]): Directive[] {
    const keys = names.map((name) => name.toLowerCase());
    return this.#list.filter(({ key }) => keys.includes(key));
  }

  /** What `read` makes of each. One for which it throws an ImportError is reported and left out. */
  each<Value>(names: string, read: ArgumentReader<Value>): Required<Sourced<Value>>[] {
    return this.all(...words(names)).flatMap(
      (source) => this.report.attempt(source, () => ({ value: read(source.args, source), source })) ?? [],
    );
  }

  /** For a directive of which the last one counts. */
  last<Value>(names: string, read: ArgumentReader<Value>): Required<Sourced<Value>> | undefined {
    const found = this.each(names, read);
    const last = found.pop();
    for (const { source } of found) this.report.notNeeded(source, `line ${last!.source.line} replaces it`);
    return last;
  }

  /** Reports every directive of these names: by default, as having no use in this configuration. */
  noteAll(names: string, reason: string, outcome: NoteOutcome = "not needed"): void {
    for (const directive of this.all(...words(names))) this.report.note(directive, outcome, reason);
  }
}

/** Reads one word, in any letter case. */
export function oneOf<const Value>(meanings: Record<string, Value>): (args: string[]) => Value {
  return ([word = ""]) => {
    const found = Object.entries(meanings).find(([name]) => name.toLowerCase() === word.toLowerCase());
    if (!found) throw new ImportError(`its value is not one of ${Object.keys(meanings).join(", ")}`);
    return found[1];
  };
}

export const onOff = oneOf({ on: true, off: false, yes: true, no: false, enable: true, disable: false });
