import { expect } from "vitest";
import { formatFieldError } from "../../operator/plan/field-error.ts";
import { planPool } from "../../operator/plan/plan.ts";

export const POOL_KEY = "k".repeat(43);
const ORIGINS = [{ url: "http://web:80" }];

/** Plans a CacheSite that has one origin and `spec`, or a Redirector that has `spec`. */
export function attempt(spec = {}, { kind = "CacheSite", name = "wiki", there = {}, ...options } = {}) {
  const finder = (what) => (wanted) => new Map(Object.entries(there[what] ?? {})).get(wanted);
  const lookup = Object.fromEntries(["policy", "secret", "configMap", "site"].map((what) => [what, finder(what)]));
  const whole = kind === "CacheSite" ? { origins: ORIGINS, ...spec } : spec;
  const resource = { kind, metadata: { name, namespace: "web", uid: "1234" }, spec: whole };
  return planPool(resource, lookup, { image: "spindrift:1", poolKey: POOL_KEY, ...options });
}

export function planned(spec?, options?) {
  const result = attempt(spec, options);
  expect(result.errors).toBeUndefined();
  const byKind = Object.fromEntries(result.objects.map((object) => [object.kind, object]));
  return { ...result, ...byKind, pod: byKind.Deployment.spec.template };
}

export const errorsOf = (spec?, options?) => attempt(spec, options).errors?.map(formatFieldError);
