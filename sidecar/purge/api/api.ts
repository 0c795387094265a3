import type { Component } from "../../runtime/component.ts";
import { plainSpelling } from "../log/purge.ts";
import type { Purges } from "../purges.ts";
import { compilePurgeRules, NO_PURGE_RULES, type PurgeApi } from "./rules.ts";

/** `urlsOf` gives each `Entry.url` that a URL may be stored under. */
export function createPurgeApi(
  purges: Purges,
  urlsOf: (host: string, target: string) => string[],
): PurgeApi & Component {
  let rules = NO_PURGE_RULES;
  return {
    rules: () => rules,
    namesOf: (host, target) => [...new Set([host + target, ...urlsOf(host, target)].map(plainSpelling))],
    submit: purges.submit,
    countRefusal: purges.countRefusal,
    prepare(bundle) {
      const next = compilePurgeRules(bundle);
      return { commit: () => void (rules = next) };
    },
  };
}
