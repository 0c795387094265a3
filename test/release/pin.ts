// `npx node test/release/pin.ts COMMIT` builds that commit from the history, and records in pinned/VERSION what it
// writes to disk, shows to users and sends over the wire. It leaves alone what is already there.
import assert from "node:assert/strict";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { type Build, buildRelease, PINNED, resolveCommit } from "./builds.ts";
import { pack } from "./data/fixture.ts";
import { writeData } from "./data/write.ts";
import { type Fact, sorted } from "./facts.ts";
import { commandFacts } from "./surface/command.ts";
import { chartFacts, crdFacts } from "./surface/manifests.ts";
import { renderedFacts } from "./surface/rendered.ts";
import { logCallFacts, parseSources, publicWords } from "./surface/source.ts";
import { tour } from "./surface/tour.ts";
import { startMixedSites } from "./wire/mixed-sites.ts";
import { STEPS } from "./wire/steps.ts";

const RUNS = 3;
type Topics = Record<string, Fact[]>;

async function wire(build: Build): Promise<Topics> {
  await using sites = await startMixedSites(build, build);
  for (const [, step] of STEPS) await step(sites);
  return { wire: sites.facts() };
}

/** The facts of every run. One that comes and goes would make a test flaky, so it is printed and left out. */
async function steady(observe: () => Promise<Topics>): Promise<Topics> {
  const runs = [];
  while (runs.length < RUNS) runs.push(await observe());
  const topics = Object.keys(runs[0]).map((topic) => {
    const all = sorted(runs.flatMap((run) => run[topic]));
    const { kept, unsteady = [] } = Object.groupBy(all, (fact) =>
      runs.every((run) => run[topic].includes(fact)) ? "kept" : "unsteady",
    );
    for (const fact of unsteady) console.log(`Left out of ${topic}, since not every run gave it: ${fact}`);
    return [topic, kept];
  });
  return Object.fromEntries(topics);
}

assert(process.argv[2], "name the commit to pin, as in: npx node test/release/pin.ts HEAD");
const commit = await resolveCommit(process.argv[2]);
const build = await buildRelease(commit);
const folder = join(PINNED, build.version);
mkdirSync(folder, { recursive: true });
const commitFile = join(folder, "commit");
if (!existsSync(commitFile)) writeFileSync(commitFile, `${commit}\n`);
const pinned = readFileSync(commitFile, "utf8").trim();
assert.equal(pinned, commit, `${build.version} is pinned as ${pinned}; give a release its own version in package.json`);

if (!existsSync(join(folder, "data"))) {
  await writeData(build, join(folder, "data"));
  pack(join(folder, "data"));
}

const sources = parseSources(build);
const topics: Topics = {
  crds: crdFacts(build),
  chart: chartFacts(build),
  command: await commandFacts(build),
  rendered: await renderedFacts(build),
  words: publicWords(sources),
  "log-calls": logCallFacts(sources),
  ...(await steady(() => tour(build))),
  ...(await steady(() => wire(build))),
};
for (const [topic, facts] of Object.entries(topics)) {
  const file = join(folder, `${topic}.txt`);
  if (existsSync(file)) continue;
  writeFileSync(file, `${sorted(facts).join("\n")}\n`);
  console.log(`Wrote ${file}.`);
}
