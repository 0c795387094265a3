import type { UrlSpace } from "../match/patterns.ts";
import { portFields } from "../resources.ts";
import type { AclUse } from "./acls.ts";
import type { SquidPort } from "./ports.ts";
import type { SquidSite } from "./site.ts";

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
