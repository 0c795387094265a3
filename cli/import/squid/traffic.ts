import type { Traffic } from "../match/patterns.ts";
import { portFields } from "../resources.ts";
import type { Use } from "./acls.ts";
import type { Port } from "./ports.ts";
import type { Site } from "./site.ts";

/** The URLs that Squid would make of this site's requests. */
export function trafficOf({ mode, ports }: Pick<Site, "mode" | "ports">, use: Use): Traffic {
  const isForCache = use === "cache";
  if (mode === "Forward") {
    // A client asks for https by CONNECT, which has no scheme and no path.
    return { schemes: { http: isForCache ? {} : { paths: ["/*"] } }, hasTunnels: !isForCache, isForCache };
  }
  const groups = [...Map.groupBy(ports, ({ isSecure }) => (isSecure ? "https" : "http"))];
  const matchOf = (own: Port[]): object =>
    groups.length === 1 ? {} : { ports: own.map(({ number }) => portFields(number).port) };
  return {
    schemes: Object.fromEntries(groups.map(([scheme, own]) => [scheme, matchOf(own)])),
    hasTunnels: false,
    isForCache,
  };
}
