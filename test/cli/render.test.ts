import { expect, test } from "vitest";
import { parseAllDocuments } from "yaml";
import { planPool } from "../../operator/plan/plan.ts";
import { cacheSite, secret, spindrift, yamlOf } from "../harness/up.ts";

const site = cacheSite("wiki", {
  origins: [{ url: "http://mediawiki:8080" }],
  listeners: [{ name: "on", port: 8080 }],
  purge: { tokenSecretRef: { name: "purge", key: "token" } },
});
const render = (token: string) =>
  spindrift(["render", "-f", "-", "-n", "shop", "--image", "registry.test/spindrift:1"], {
    input: yamlOf([site, secret("purge", { token })]),
  });

test("render prints the planner's objects, and nothing that depends on a secret", async () => {
  const [first, second] = await Promise.all([render("first-token-0123456789"), render("other-token-0123456789")]);
  expect(first.code).toBe(0);
  expect(second).toEqual(first);

  const printed = parseAllDocuments(first.stdout, { version: "1.1" }).map((document) => document.toJS());
  const { objects } = planPool(
    { ...site, metadata: { name: "wiki", namespace: "shop" } },
    { secret: () => ({ token: "first-token-0123456789" }) },
    { image: "registry.test/spindrift:1", poolKey: "key" },
  );
  const ofKind = (all, kind) => all.find((object) => object.kind === kind);
  expect(printed.map(({ kind }) => kind)).toEqual(objects.map(({ kind }) => kind));
  expect(ofKind(printed, "Service").spec).toEqual(ofKind(objects, "Service").spec);
  expect(ofKind(printed, "Deployment").spec).toEqual(ofKind(objects, "Deployment").spec);
  expect(ofKind(printed, "ConfigMap").data["config.json"]).toContain("http://mediawiki:8080");
  expect(ofKind(printed, "Secret").data).toBeUndefined();
});

test("render prints nothing for what the operator would refuse", async () => {
  const input = yamlOf([cacheSite("wiki", { origins: [{ url: "http://mediawiki:8080" }] })]);
  const { code, stdout, stderr } = await spindrift(["render", "-f", "-"], { input });
  expect({ code, stdout }).toEqual({ code: 1, stdout: "" });
  expect(stderr).toMatch(/^stdin:\d+:\d+: CacheSite wiki: spec.listeners\[0\].port: port 0 works only under/);
});
