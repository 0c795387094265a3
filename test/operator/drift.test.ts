import { expect, test } from "vitest";
import { containsDesired } from "../../operator/apply/drift.ts";

test.for([
  ["a default that the server added", { a: 1, b: 2 }, { a: 1 }, true],
  [
    "a container that a webhook added",
    { containers: [{ name: "b" }, { name: "a" }] },
    { containers: [{ name: "a" }] },
    true,
  ],
  ["an empty value that the server dropped", { env: [{ name: "A" }] }, { env: [{ name: "A", value: "" }] }, true],
  ["a changed value", { env: [{ name: "A", value: "2" }] }, { env: [{ name: "A", value: "1" }] }, false],
  ["a removed false, whose default is true", {}, { automountServiceAccountToken: false }, false],
  ["an added right", { rules: [{ verbs: ["list", "delete"] }] }, { rules: [{ verbs: ["list"] }] }, false],
  ["a narrowed selector", { selector: { a: "1", b: "2" } }, { selector: { a: "1" } }, false],
])("%s", ([, live, wanted, isCovered]) => {
  expect(containsDesired(live, wanted)).toBe(isCovered);
});
