import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { scratchFolder } from "../harness/up.ts";
import { current, releases } from "./builds.ts";
import { fixtureFacts } from "./data/fixture.ts";
import { describeOpening } from "./data/opening.ts";
import { writeData } from "./data/write.ts";
import { lost, sorted } from "./facts.ts";

// Never write these fixtures again: they stand for the volumes that users already have.
describe.each(releases())("the data folders of $version open", ({ folder }) => {
  describeOpening(() => ({ build: current, written: join(folder, "data") }));
});

test("what is written now has every released file name, field and fixed value", async () => {
  using written = scratchFolder();
  await writeData(current, written.path);
  for (const name of ["lone", "linked"]) {
    const released = sorted(releases().flatMap(({ folder }) => fixtureFacts(join(folder, "data", name))));
    expect(released).toContain("journal .opened.version = 1");
    expect.soft(lost(released, fixtureFacts(join(written.path, name)))).toEqual([]);
  }
}, 120_000);
