import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { PurgeJournal } from "../../sidecar/purge/log/journal.ts";
import { LOG_LIMITS, PurgeLog } from "../../sidecar/purge/log/log.ts";
import { testContext } from "../harness/context.ts";
import { damagedBytes, effort } from "./damage.ts";

const TURN_BYTES = 2000;

test("a damaged journal says that it is, or brings no purged copy back", async () => {
  await using context = testContext();
  function start(source: string) {
    const log = new PurgeLog(source, () => 0, { ...LOG_LIMITS, bytes: TURN_BYTES });
    const journal = new PurgeJournal(context.host.dataDir, log, context.log, TURN_BYTES);
    const run = { log, journal, isLost: false, [Symbol.dispose]: () => journal.close() };
    journal.open(() => (run.isLost = true));
    return run;
  }

  const first = start("first");
  const purged = Array.from({ length: 10 }, (_, index) => {
    const copy = { url: `h/${index}`, tags: [], stamp: first.log.stamp(), requestedAtMs: 0, checked: 0 };
    first.log.accept({ effect: "hard", scope: "url", names: [copy.url] });
    first.journal.write();
    return copy;
  });
  first.journal.close();
  const paths = ["previous.log", "current.log"].map((name) => join(context.host.dataDir, "purges", name));
  const [previous, current] = paths.map((path) => readFileSync(path));

  function isLostWith(contents: Buffer[]) {
    paths.forEach((path, index) => writeFileSync(path, contents[index]));
    using next = start("next");
    if (!next.isLost) expect(purged.map((copy) => next.log.statusOf({ ...copy }))).not.toContain("valid");
    return next.isLost;
  }
  expect(isLostWith([previous, current])).toBe(false);
  const files = fc.oneof(
    damagedBytes(previous).map((bytes) => [bytes, current]),
    damagedBytes(current).map((bytes) => [previous, bytes]),
  );
  fc.assert(
    fc.property(files, (contents) => void isLostWith(contents)),
    effort(60),
  );
});
