import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { growthOf } from "./growth.ts";
import { verifyResponse } from "./verify.ts";
import { Ledger, MAX_DELAY_MS } from "./ledger.ts";
import { bodyOf, etagOf, PAGES } from "./pages.ts";

const ME = "reader-1;";
const [[page], [lenient], [personal], [varied]] = [PAGES.hot, PAGES.lenient, PAGES.private, PAGES.varied];
const body = bodyOf(page, 0, "everybody");

/** Verifies a true copy of version 0, but for the changes, when version 1 is out. */
function verdict({ of = page, reader = "everybody", asking = {}, sentMs = 100, purge, headers, ...changes } = {}) {
  const ledger = new Ledger();
  ledger.purged(of, ledger.publish(of), { atMs: 100, ...purge });
  const sent = { page: of, method: "GET", headers: { "x-reader": ME, cookie: "team=1", ...asking }, sentMs };
  const answer = { status: 200, bytes: bodyOf(of, 0, reader), complete: true, ...changes };
  return verifyResponse(ledger, sent, { ...answer, headers: { etag: etagOf(0, reader), ...headers } })?.kind;
}

const mixed = Buffer.concat([body.subarray(0, 2048), bodyOf(page, 1, "everybody").subarray(2048)]);
const gzipped = { asking: { "accept-encoding": "gzip" }, headers: { "content-encoding": "gzip" } };
const ranged = {
  status: 206,
  asking: { range: "bytes=1000-1099" },
  headers: { "content-range": `bytes 1000-1099/${body.length}` },
};
const standIn = { of: lenient, sentMs: 9000, headers: { "cache-status": "spindrift; detail=stale-if-error" } };

test.each([
  ["a true copy", {}, undefined],
  ["two versions in one body", { bytes: mixed }, "wrong"],
  ["two versions in a body that is broken off", { bytes: mixed.subarray(0, 2500), complete: false }, "wrong"],
  ["two versions, compressed", { ...gzipped, bytes: gzipSync(mixed) }, "wrong"],
  ["one version, compressed", { ...gzipped, bytes: gzipSync(body) }, undefined],
  ["a short body that looks whole", { bytes: body.subarray(0, 100) }, "wrong"],
  ["a short body that is broken off", { bytes: body.subarray(0, 100), complete: false }, undefined],
  ["another page", { bytes: bodyOf(PAGES.hot[1], 0, "everybody") }, "wrong"],
  ["a version that was never published", { headers: { etag: etagOf(2, "everybody") } }, "wrong"],
  ["a range", { ...ranged, bytes: body.subarray(1000, 1100) }, undefined],
  ["a range from the wrong place", { ...ranged, bytes: body.subarray(2024, 2124) }, "wrong"],
  ["a 304 that was not asked for", { status: 304 }, "wrong"],
  ["one's own private page", { of: personal, reader: ME }, undefined],
  ["another's private page", { of: personal, reader: "reader-2;" }, "leaked"],
  ["another's variant", { of: varied, reader: "team=2" }, "leaked"],
  ["another's cookie on an error", { status: 500, headers: { "set-cookie": "session=reader-2;" } }, "leaked"],
  ["an old copy, asked for before the 200", { purge: { status: 200 }, sentMs: 99 }, undefined],
  ["an old copy after the 200", { purge: { status: 200 } }, "purged"],
  ["an old copy within maxDelay of a 202", { purge: { status: 202 }, sentMs: 99 + MAX_DELAY_MS }, undefined],
  ["an old copy at maxDelay after a 202", { purge: { status: 202 }, sentMs: 100 + MAX_DELAY_MS }, "purged"],
  ["stale-if-error after a 202", { ...standIn, purge: { status: 202 } }, undefined],
  ["stale-if-error after a 200", { ...standIn, purge: { status: 200 } }, "purged"],
])("the soak's verdict on %s", (_, changes, kind) => {
  expect(verdict(changes)).toBe(kind);
});

test("the soak takes a slow leak for growth, and neither warming nor peaks", () => {
  const growing = (sample) =>
    growthOf(Array.from({ length: 600 }, (_, at) => sample(at)))
      .filter(({ flat }) => !flat)
      .map(({ figure }) => figure);
  const warming = (at) => Math.min(at, 170);
  expect(growing((at) => ({ residentMiB: warming(at), descriptors: at > 400 && at % 2 ? 300 : 40 }))).toEqual([]);
  expect(growing((at) => ({ residentMiB: warming(at), heapMiB: 30 + at / 50, descriptors: 40 + at / 10 }))).toEqual([
    "heapMiB",
    "descriptors",
  ]);
});
