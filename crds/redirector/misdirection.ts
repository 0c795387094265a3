import { isIP } from "node:net";
import type { RedirectorSpec } from "../redirector.ts";
import { normalizeDnsName } from "./dns.ts";

/** How the site in `siteRef` takes the clients that are sent to it. */
interface SiteEndpoint {
  /** Absent: any. */
  hosts: string[] | undefined;
  isSecure: boolean;
  /** The hosts of its bare URLs. Empty while they are not known. */
  addresses: string[];
}

/** Whether the glob takes the name. The earliest place for each piece is the best, so it never backtracks. */
function globMatches(glob: string, name: string): boolean {
  const [first = "", ...pieces] = glob.split("*");
  const last = pieces.pop();
  if (last === undefined) return glob === name;
  let at = first.length;
  for (const piece of pieces) {
    at = name.indexOf(piece, at);
    if (at < 0) return false;
    at += piece.length;
  }
  return name.startsWith(first) && name.endsWith(last) && at <= name.length - last.length;
}

/**
 * Why the site would turn away the clients that it is sent, and the remedy. Heartbeats name one of its own hosts, so they
 * cannot tell. It is no fault, since a proxy in front of the site may put things right.
 */
export function misdirectionWarning(
  spec: RedirectorSpec,
  { hosts, isSecure, addresses }: SiteEndpoint,
): string | undefined {
  const globs = hosts?.map(normalizeDnsName) ?? ["*"];
  const serves = (name: string): boolean => globs.some((glob) => globMatches(glob, normalizeDnsName(name)));
  const warnings: string[] = [];
  const url = spec.siteRef?.url;
  if (spec.http && url !== undefined) {
    const { hostname } = new URL(url);
    if (!serves(hostname)) {
      warnings.push(
        `redirected clients get 421, since the site's hosts lack ${hostname}; add it, or change siteRef.url`,
      );
    }
  } else if (spec.http) {
    const mayServeAddress =
      addresses.length > 0
        ? addresses.every(serves)
        : globs.some((glob) => glob === "*" || isIP(glob.replace(/^\[|\]$/g, "")));
    const problem = mayServeAddress ? isSecure && "which a certificate seldom names" : "where they get 421";
    const remedy = "set siteRef.url to a URL under one of the site's own names";
    if (problem) warnings.push(`clients are redirected to the site's bare address, ${problem}; ${remedy}`);
  }
  // A site that takes one name under a wildcard may be all that the wildcard is for.
  const isServed = (host: string): boolean =>
    serves(host) || globs.some((glob) => globMatches(normalizeDnsName(host), glob));
  const missingHost = spec.dns && spec.hosts.find((host) => !isServed(host));
  if (missingHost)
    warnings.push(`clients that DNS sends get 421, since the site's hosts lack ${missingHost}; add it there`);
  return warnings.length > 0 ? warnings.join(". Also, ") : undefined;
}
