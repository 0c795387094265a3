import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { buildRelease, current, latestRelease, releasedFacts } from "../release/builds.ts";
import { lost } from "../release/facts.ts";
import { startMixedSites } from "../release/wire/mixed-sites.ts";
import { STEPS } from "../release/wire/steps.ts";

const buildNamed = (name: string) => (name === "current" ? current : buildRelease(latestRelease().commit));

// Where two builds meet, either may send a field. Only the last run shows that the current code sends them all.
describe.each([
  ["a released home, with a current peer and current remotes", "released", "current"],
  ["a current home, with a released peer and released remotes", "current", "released"],
  ["the current code alone", "current", "current"],
])("%s", (_title, first, second) => {
  let sites;
  let hasFailed = false;
  beforeAll(
    async () => void (sites = await startMixedSites(await buildNamed(first), await buildNamed(second))),
    600_000,
  );
  afterAll(() => sites?.[Symbol.asyncDispose]());

  test.for(STEPS)("%s", async ([, expectStep], { skip }) => {
    skip(hasFailed, "an earlier step failed");
    hasFailed = true;
    await expectStep(sites);
    hasFailed = false;
  });

  test("every released topic, call and field has crossed the wire", ({ skip }) => {
    skip(hasFailed, "an earlier step failed");
    expect(lost(releasedFacts("wire"), sites.facts())).toEqual([]);
  });
});
