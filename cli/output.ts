export type FieldPath = readonly PropertyKey[];

/** A place in the user's files. Lines and columns count from 1. */
export interface FileLocation {
  file: string;
  line?: number;
  column?: number;
}

/** Something in the user's files that must change. */
export interface Diagnostic extends FileLocation {
  /** Such as `CacheSite wiki`. */
  resource?: string;
  path?: FieldPath;
  /** Says what to do about it. */
  message: string;
}

export function formatPath(path: FieldPath): string {
  const steps = path.map((step) => {
    if (typeof step === "number") return `[${step}]`;
    return /^[\w-]+$/.test(String(step)) ? `.${String(step)}` : `[${JSON.stringify(String(step))}]`;
  });
  return steps.join("").replace(/^\./, "");
}

/** Keeps text that came from a user, or from a client of theirs, from steering the terminal or forging a line. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu, (found) => {
    return `\\u${found.charCodeAt(0).toString(16).padStart(4, "0")}`;
  });
}

/** One line, in the form that editors and CI systems turn into a link. */
export function formatDiagnostic({ file, line, column, resource, path = [], message }: Diagnostic): string {
  const location = [file, line, column].filter((part) => part !== undefined).join(":");
  return printable([location, resource, formatPath(path), message].filter(Boolean).join(": "));
}

/** Ends a command with a message for its user and no stack trace. */
export class CliError extends Error {}

export function cliErrorOf(errors: Diagnostic[]): CliError {
  return new CliError(errors.map(formatDiagnostic).join("\n"));
}

/** Columns as kubectl lays them out. */
export function formatTable(rows: string[][]): string {
  const cells = rows.map((row) => row.map(printable));
  const widthOf = (column: number): number => Math.max(...cells.map((row) => row[column]?.length ?? 0));
  const lines = cells.map((row) => row.map((cell, column) => cell.padEnd(widthOf(column))).join("   "));
  return lines.map((line) => line.trimEnd()).join("\n");
}
