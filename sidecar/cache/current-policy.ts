import type { Bundle, SiteConfig } from "../../crds/rendered.ts";
import { replicaPolicySpec } from "../../crds/replica-policy.ts";
import type { Component, Current, PreparedChange } from "../runtime/component.ts";
import { type CachePolicy, compileCachePolicy } from "./policy.ts";

/** The cache policy of the running configuration. */
export class CurrentPolicy implements Component, Current<CachePolicy> {
  current = compileCachePolicy(replicaPolicySpec.parse({}));

  prepare({ config }: Bundle<SiteConfig>): PreparedChange {
    const next = compileCachePolicy(config.policy, config.site.mode);
    return { commit: () => void (this.current = next) };
  }

  /** Each `Entry.url` that a URL may be stored under, given the policy's key settings. */
  readonly urlsOf = (host: string, target: string): string[] => {
    const targets = this.current.rules.map(({ key }) => key.targetOf(target));
    return [...new Set([target, ...targets])].map((each) => host + each);
  };
}
