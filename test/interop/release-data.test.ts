import { afterAll, beforeAll, describe } from "vitest";
import { scratchFolder } from "../harness/up.ts";
import { buildRelease, current, latestRelease } from "../release/builds.ts";
import { describeOpening } from "../release/data/opening.ts";
import { writeData } from "../release/data/write.ts";

const written = scratchFolder();
let released;

beforeAll(async () => {
  released = await buildRelease(latestRelease().commit);
  await writeData(current, written.path);
}, 600_000);
afterAll(() => written[Symbol.dispose]());

describe("after a rollback, the release opens the data folders that the current code wrote", () => {
  describeOpening(() => ({ build: released, written: written.path }));
});
