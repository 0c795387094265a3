import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";

const PAGE = readFileSync(join(import.meta.dirname, "../../docs/conformance.md"), "utf8");

/** The tests that the page lists, each with its reason, under that heading. */
function listedUnder(heading: string) {
  const section = PAGE.split(/^## /m).find((text) => text.startsWith(heading));
  return [...section.matchAll(/^\| (`.+?) \|/gm)].flatMap(([, cell]) =>
    [...cell.matchAll(/`(.+?)`/g)].map(([, id]) => id),
  );
}

test.concurrent.for([
  ["`setCookie: Store`", { setCookie: "Store" }, ["Exceptions"]],
  ["the default", {}, ["Exceptions", "The default policy"]],
])(
  "http-cache-tests under %s fails only what docs/conformance.md explains",
  { timeout: 400_000 },
  async ([name, policy, headings]) => {
    const script = join(import.meta.dirname, "cache-suite/run.ts");
    const { stdout } = await promisify(execFile)(process.execPath, [script, JSON.stringify(policy)]);
    // The third kind, `check`, only asks how a cache behaves.
    const [required, optimal] = ["required", "optimal"].map((kind) =>
      JSON.parse(stdout).filter((each) => each.kind === kind),
    );

    const failed = [...required, ...optimal].filter(({ result }) => result !== true);
    expect(failed.map(({ id }) => id).sort(), JSON.stringify(failed)).toEqual(headings.flatMap(listedUnder).sort());
    const score = (tests) => `${tests.filter(({ result }) => result === true).length} of ${tests.length}`;
    expect(PAGE.replace(/ +/g, " ")).toContain(`| ${name} | ${score(required)} | ${score(optimal)} |`);
  },
);
