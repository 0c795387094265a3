import type { Bundle, SiteConfig } from "../../crds/rendered.ts";
import type { Clock } from "../runtime/clock.ts";
import { type AccessLogFormat, compileAccessLogFormat } from "../telemetry/access-log-formats.ts";
import { DelayPool } from "./delay-pools/delay-pools.ts";
import { compileErrorPages, type Dress } from "./error-pages/error-pages.ts";
import { compileIdentify, type Identifier } from "./identify/identify.ts";
import { carryOver } from "./rate-limits/token-bucket.ts";
import { compileRulebook, type Rulebook } from "./rulebook.ts";

/** One configuration of the front door, ready to run. */
export interface Policy extends Identifier, Rulebook {
  dress: Dress | undefined;
  delayPools: Map<string, DelayPool>;
  format: AccessLogFormat | undefined;
}

/** What Forward mode does otherwise. */
export type ProxyPolicy = Pick<Policy, "identify" | "access" | "proxy">;

export interface Surroundings {
  proxy?: ProxyPolicy;
  clock: Clock;
  declaredPorts(): Map<number, number>;
  earlier: Policy | undefined;
}

export function compilePolicy(bundle: Bundle<SiteConfig>, surroundings: Surroundings): Policy {
  const { clock, declaredPorts, earlier, proxy } = surroundings;
  const { site, configMaps } = bundle.config;
  const { errorPages } = site;
  return {
    ...compileIdentify(site, declaredPorts),
    ...compileRulebook(site, bundle.secrets.values, earlier),
    ...proxy,
    dress: errorPages && compileErrorPages(errorPages, configMaps[errorPages.configMapRef.name] ?? {}),
    delayPools: carryOver(site.delayPools ?? [], earlier?.delayPools, (pool) => new DelayPool(pool, clock)),
    format: compileAccessLogFormat(site.accessLog),
  };
}
