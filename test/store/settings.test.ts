import { expect, test } from "vitest";
import { storeFields } from "../../crds/site/store.ts";
import { storeLimitsOf } from "../../sidecar/store/limits.ts";
import { MIB } from "./setup.ts";

test.each([
  [{ memory: "1Mi" }, MIB / 8],
  [{}, 32 * MIB],
  [{ memory: "8Gi" }, 32 * MIB],
  [{ maxEntrySize: "100Mi" }, 100 * MIB],
])("%j takes bodies of up to %i bytes in one piece", (store, bytes) => {
  expect(storeLimitsOf(storeFields.store.parse(store)).maxEntryBytes).toBe(bytes);
});

test.each([
  [{ memory: 256 }, "memory", "at least 64Ki"],
  [{ disk: 10 }, "disk", "at least 1Mi"],
  [{ maxEntrySize: "200Mi" }, "maxEntrySize", "half of memory"],
  [{ maxEntrySize: 0 }, "maxEntrySize", "at least 1Ki"],
  [{ minEntrySize: "2Mi", maxEntrySize: "1Mi" }, "minEntrySize", "raise maxEntrySize"],
  [{ watermarks: { high: 80 } }, "watermarks.low", "no more than high"],
])("%j is refused at %s", (store, field, remedy) => {
  const [issue] = storeFields.store.safeParse(store).error.issues;
  expect(issue.path.join(".")).toBe(field);
  expect(issue.message).toContain(remedy);
});
