import { readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import { expect, test } from "vitest";
import { PurgeJournal } from "../../sidecar/purge/log/journal.ts";
import { LOG_LIMITS, PurgeLog } from "../../sidecar/purge/log/log.ts";
import { testContext } from "../harness/context.ts";

const BYTES = 10_000;

/** One process on the context's folder. */
function start({ host, log: logger }, source: string) {
  const log = new PurgeLog(source, () => 0, { ...LOG_LIMITS, bytes: BYTES });
  const journal = new PurgeJournal(host.dataDir, log, logger, BYTES);
  const folder = join(host.dataDir, "purges");
  let loss: string | undefined;
  journal.open((reason) => (loss = reason));
  function purge(url: string) {
    log.accept({ effect: "hard", scope: "url", names: [url] });
    journal.write();
  }
  const copyOf = (url: string) => ({ url, tags: [], stamp: log.stamp(), requestedAtMs: 0, checked: 0 });
  return { log, loss, folder, purge, copyOf, [Symbol.dispose]: () => journal.close() };
}

/** Changes the first line as another writer would have, checksum and all. */
const rewrite = (opened: object) => (text: string) =>
  text.replace(/^.{9}(.*)/, (_, json) => {
    const line = JSON.parse(json);
    const changed = JSON.stringify({ ...line, opened: { ...line.opened, ...opened } });
    return `${crc32(changed).toString(16).padStart(8, "0")} ${changed}`;
  });

test("a process that never closed its journal passes every purge on, in bounded space", async () => {
  await using context = testContext();
  using first = start(context, "first");
  const ancient = first.copyOf("h/0");
  for (let index = 0; index < 1000; index++) first.purge(`h/${index}`);
  const [purged, kept] = [first.copyOf("h/last"), first.copyOf("h/kept")];
  first.purge("h/last");

  using second = start(context, "second");
  expect(second.loss).toBeUndefined();
  expect([ancient, purged, kept].map((copy) => second.log.statusOf(copy))).toEqual(["unproven", "purged", "valid"]);
  const sizes = readdirSync(second.folder).map((name) => statSync(join(second.folder, name)).size);
  expect(sizes.reduce((sum, size) => sum + size)).toBeLessThan(2 * BYTES);
});

test.for<[string, (text: string) => string]>([
  ["it is damaged", (text) => text.replace("h/a", "h/b")],
  ["it is cut short", (text) => text.slice(0, -5)],
  ["it is missing", () => ""],
  ["another release wrote it", rewrite({ version: 2 })],
  ["the machine stopped while it was open", rewrite({ boot: "an earlier one" })],
])("a journal is not trusted if %s", async ([reason, spoil]) => {
  await using context = testContext();
  using first = start(context, "first");
  first.purge("h/a");
  const path = join(first.folder, "current.log");
  writeFileSync(path, spoil(readFileSync(path, "utf8")));
  using second = start(context, "second");
  using third = start(context, "third");
  expect([second.loss, third.loss]).toEqual([reason, undefined]);
});

test("purging goes on where the journal cannot be written, and the next process is told", async () => {
  await using context = testContext();
  const blocker = join(context.host.dataDir, "purges");
  writeFileSync(blocker, "a file in the folder's place");
  using first = start(context, "first");
  const copy = first.copyOf("h/a");
  first.purge("h/a");
  expect(first.log.statusOf(copy)).toBe("purged");
  expect(context.logs.map(({ msg }) => msg)).toEqual([expect.stringContaining("cannot write the purge journal")]);
  rmSync(blocker);
  using second = start(context, "second");
  expect(second.loss).toBe("it is missing");
});
