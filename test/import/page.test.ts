import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { CERN } from "../../cli/import/cern/vocabulary.ts";
import { words } from "../../cli/import/directives.ts";
import { GLOBULE } from "../../cli/import/globule/vocabulary.ts";
import { OUTCOMES } from "../../cli/import/report.ts";
import { ACL_TYPES } from "../../cli/import/squid/acl-types.ts";
import { SQUID } from "../../cli/import/squid/vocabulary.ts";
import { structuralSchema, walkSchema } from "../../crds/generate/structural.ts";
import { kinds } from "../../crds/kinds.ts";

const PAGE = readFileSync(join(import.meta.dirname, "../../docs/migrating.md"), "utf8");
const FIELDS = Object.entries({
  "": kinds.CacheSite,
  policy: kinds.ReplicaPolicy,
  redirector: kinds.Redirector,
}).flatMap(([prefix, { spec }]) =>
  [...walkSchema(structuralSchema(spec, ""), prefix)].map(([path]) => path.replace(/^\./, "")),
);

/** The cells of the table under that heading. */
function rowsUnder(heading: string) {
  const section = PAGE.split(/^#+ /m).find((text) => text.startsWith(`${heading}\n`));
  const rows = section.split("\n").filter((line) => line.startsWith("|"));
  return rows.slice(2).map((row) =>
    row
      .split("|")
      .slice(1, -1)
      .map((cell) => cell.trim()),
  );
}
const codeIn = (cell: string) => [...cell.matchAll(/`([^`]+)`/g)].map(([, code]) => code);

function expectTable(heading: string, names: string[]) {
  const rows = rowsUnder(heading);
  expect(rows.flatMap(([cell]) => codeIn(cell)).toSorted()).toEqual(names.toSorted());
  expect(rows.flatMap(([, cell]) => codeIn(cell)).filter((field) => !FIELDS.includes(field))).toEqual([]);
}

describe.each(Object.entries({ Squid: SQUID, Globule: GLOBULE, "CERN httpd": CERN }))("%s", (name, vocabulary) => {
  test("the page maps each directive that is carried over to fields that exist", () => {
    expectTable(`${name}'s directives`, words(vocabulary.carried));
  });

  test("the page gives the report's reason for each of the others", () => {
    const rows = rowsUnder(`${name}'s directives with no field`);
    expect(rows.map(([names, outcome, reason]) => [codeIn(names), outcome, reason])).toEqual(
      vocabulary.unsupported.map(({ names, outcome, reason }) => [words(names), outcome, reason]),
    );
  });
});

test("the page maps each type of ACL", () => expectTable("Squid's ACL types", ACL_TYPES));

test("the page explains each outcome", () => {
  expect(rowsUnder("The report").map(([outcome]) => outcome)).toEqual(OUTCOMES);
});
