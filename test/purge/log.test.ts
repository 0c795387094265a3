import { expect, test } from "vitest";
import { LOG_LIMITS, PurgeLog } from "../../sidecar/purge/log/log.ts";
import { PurgeIndex } from "../../sidecar/purge/log/purge-index.ts";
import { fromRecord, type PurgeOrder } from "../../sidecar/purge/log/purge.ts";

const hard = (scope: PurgeOrder["scope"], ...names: string[]): PurgeOrder => ({ effect: "hard", scope, names });
const copyOf = (log: PurgeLog, url: string) => ({ url, tags: [], stamp: log.stamp(), requestedAtMs: 0, checked: 0 });

test("a copy meets only the latest of a source's purges of one name, however many there were", () => {
  const index = new PurgeIndex();
  const orders = [hard("url", "h/a/b"), hard("prefix", "h/a/"), hard("tag", "t"), hard("everything")];
  for (let seq = 1; seq <= 10_000; seq++) index.add({ ...orders[seq % 4], source: "s", seq, atMs: seq, position: seq });
  const found = index.find("h/a/b", ["t"], 0).map(({ seq }) => seq);
  expect(found.toSorted((a, b) => a - b)).toEqual([9997, 9998, 9999, 10_000]);
});

test("a full log drops its oldest purges, and only copies that were not used since are revalidated", () => {
  const log = new PurgeLog("s", () => 0, { ...LOG_LIMITS, bytes: 10_000 });
  const [purged, idle, used] = ["h/purged", "h/idle", "h/used"].map((url) => copyOf(log, url));
  log.accept(hard("url", "h/purged"));
  for (let index = 0; index < 1000; index++) {
    log.accept(hard("url", `h/other/${index}`));
    log.statusOf(used);
  }
  expect(log.size.bytes).toBeLessThanOrEqual(10_000);
  expect([purged, idle, used].map((copy) => log.statusOf(copy))).toEqual(["unproven", "unproven", "valid"]);
});

test("a stamp does not grow with the replicas that have come and gone", () => {
  const log = new PurgeLog("s", () => 0);
  const copy = copyOf(log, "h/kept");
  for (let hour = 1; hour <= 1000; hour++) {
    log.merge([{ ...hard("url", "h/other"), source: `run-${hour}`, seq: 1, atMs: hour * 3_600_000 }]);
    log.compact(10_000);
    expect(log.statusOf(copy)).toBe("valid");
  }
  expect(log.stamp().length).toBeLessThan(64);
  expect(log.size.sources).toBeLessThanOrEqual(LOG_LIMITS.sources);
});

test.for([
  ["effect", ["later", 1, 1, "shred", "url", ["h/other"]]],
  ["scope", ["later", 1, 1, "hard", "language", ["fr"], "and more"]],
])("a purge whose %s only a later release knows has everything revalidated", ([, record]) => {
  const log = new PurgeLog("s", () => 0);
  const copy = copyOf(log, "h/page");
  log.merge([fromRecord(record)]);
  expect([log.statusOf(copy), log.statusOf(copyOf(log, "h/page"))]).toEqual(["unproven", "valid"]);
});
