import type { ConfigBlock, ImportJob } from "../directives.ts";
import type { UrlSpace } from "../match/patterns.ts";
import { portFields, type SpecBuilder } from "../resources.ts";
import type { Acls, AclUse } from "./acls.ts";
import type { SiteMode, SquidPort } from "./ports.ts";

/** One CacheSite in the making. A Squid that is both a proxy and an accelerator becomes two. */
export interface SquidSite extends Pick<ImportJob, "files" | "report" | "resources"> {
  conf: ConfigBlock;
  spec: SpecBuilder;
  mode: SiteMode;
  ports: SquidPort[];
  acls: Acls;
}

/** The URLs that Squid would make of this site's requests. */
export function urlSpaceOf({ mode, ports }: Pick<SquidSite, "mode" | "ports">, use: AclUse): UrlSpace {
  const isForCache = use === "cache";
  if (mode === "Forward") {
    // A client asks for https by CONNECT, which has no scheme and no path.
    return { schemes: { http: isForCache ? {} : { paths: ["/*"] } }, hasTunnels: !isForCache, isForCache };
  }
  const groups = [...Map.groupBy(ports, ({ isSecure }) => (isSecure ? "https" : "http"))];
  const matchOf = (own: SquidPort[]): object =>
    groups.length === 1 ? {} : { ports: own.map(({ number }) => portFields(number).port) };
  return {
    schemes: Object.fromEntries(groups.map(([scheme, own]) => [scheme, matchOf(own)])),
    hasTunnels: false,
    isForCache,
  };
}
