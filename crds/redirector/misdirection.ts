import { isIP } from "node:net";
import type { RedirectorSpec } from "../redirector.ts";
import { normalizeDnsName } from "./dns.ts";

/** Where redirected clients reach the site in `siteRef`, and which hosts it serves. */
interface SiteEndpoint {
  /** Absent: any. */
  hosts: string[] | undefined;
  isSecure: boolean;
  /** The hosts that clients are redirected to if `siteRef` has no url. Empty while they are not known. */
  addresses: string[];
}

/** Matches each piece at its earliest position, which needs no backtracking. */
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
 * Why the site would answer redirected clients with 421, and the remedy. Heartbeats cannot detect this, since they name
 * one of the site's own hosts. It is only a warning, since a proxy in front of the site may rewrite the host.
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
  // A wildcard in the Redirector's hosts counts as served if the site serves any name under it.
  const isServed = (host: string): boolean =>
    serves(host) || globs.some((glob) => globMatches(normalizeDnsName(host), glob));
  const missingHost = spec.dns && spec.hosts.find((host) => !isServed(host));
  if (missingHost)
    warnings.push(`clients that DNS sends get 421, since the site's hosts lack ${missingHost}; add it there`);
  return warnings.length > 0 ? warnings.join(". Also, ") : undefined;
}
