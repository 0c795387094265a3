import type { DatabaseSettings, ReadStatement, WriteStatement } from "../../crds/site/database.ts";
import type { StatementArguments } from "./arguments.ts";
import { purgeKeysOf, shortDigest } from "./catalog.ts";

/** The usual collations ignore case, accents and trailing spaces, so a write for `Zoë` also changes the read for `zoe`. */
function fold(value: string | null | undefined): string | undefined {
  return value
    ?.normalize("NFKD")
    .replace(/[\p{M}\p{Cf}]/gu, "")
    .toUpperCase()
    .replace(/S+/g, "S") // One collation takes ß for s, and another for ss.
    .trimEnd();
}

function tagOf(path: string, read: string, by: string[] | undefined, values: StatementArguments): string {
  return by
    ? `${path}${read}/${shortDigest(by.toSorted().map((name) => [name, fold(values.get(name))]))}`
    : path + read;
}

/** A result's tags: the read's path, and one for each set of parameters by which a write purges it. */
export function tagsOfRead(database: DatabaseSettings, read: ReadStatement, values: StatementArguments): string[] {
  return [undefined, ...purgeKeysOf(database, read)].map((by) => tagOf(database.path, read.name, by, values));
}

export function tagsOfWrite(
  { path }: DatabaseSettings,
  { invalidates = [] }: WriteStatement,
  values: StatementArguments,
): string[] {
  return [...new Set(invalidates.map(({ read, by }) => tagOf(path, read, by, values)))];
}
