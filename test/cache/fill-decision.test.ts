import { expect, test } from "vitest";
import { decideFill } from "../../sidecar/cache/fill-decision.ts";

const MAX_ENTRY_BYTES = 1000;
const PAGE = { status: 200, length: 10, form: { is: "whole" }, isWantedRange: true, isClientRange: false };
const FRAGMENT = { status: 206, form: { is: "fragment" } };

test.each([
  ["a page is stored", {}, { action: "store" }],
  ["a private page sets a marker", { refusal: "private" }, { action: "pass", reason: "private", setsHitForMiss: true }],
  ["a server error sets none", { status: 503, refusal: "status" }, { action: "pass", setsHitForMiss: false }],
  ["a large body sets a marker", { length: 1001 }, { reason: "too-large", setsHitForMiss: true }],
  [
    "a body that is only assumed to be large does not renew it",
    { length: undefined, hitForMiss: "too-large" },
    { reason: "too-large", setsHitForMiss: false },
  ],
  ["a HEAD that does not confirm the stale copy deletes it", { isHead: true }, { action: "pass", deletesStale: true }],
  ["the client's own range is stored as a fragment", { ...FRAGMENT, isClientRange: true }, { action: "store" }],
  ["another range is fetched again", { ...FRAGMENT, isWantedRange: false }, { action: "refetch" }],
])("%s", (_, facts, decision) => {
  expect(decideFill({ ...PAGE, ...facts }, MAX_ENTRY_BYTES)).toMatchObject(decision);
});
