import ipaddr from "ipaddr.js";
import type { ResolvedTarget } from "../../../crds/redirector/targets.ts";
import { redirectHosts } from "../../../crds/shared/address.ts";
import { parseAddress } from "../../http/address.ts";
import type { CheckedTarget } from "../health/heartbeats.ts";
import { UNREACHABLE } from "../routing/graph.ts";
import type { RoutingTable } from "../routing/table.ts";

export const ANSWER_KINDS = ["A", "AAAA", "HTTP"] as const;
export type AnswerKind = (typeof ANSWER_KINDS)[number];

/** An address, or the start of a Location. */
export interface SteeringDestination {
  text: string;
  /** An address as DNS carries it. */
  bytes: Uint8Array;
}

/** A target, as far as it can serve one kind of answer. */
export interface Candidate {
  name: string;
  weight: number;
  destinations: SteeringDestination[];
  /** For each of its autonomous systems, the number of hops to every other. */
  hops: Uint8Array[];
  /** How often it has come first in an answer. */
  counter: Record<AnswerKind, number>;
}

export function isTargetEnabled({ weight, disabled }: ResolvedTarget): boolean {
  return weight > 0 && !disabled;
}

export function systemsOf({ spec, addresses }: CheckedTarget, table: RoutingTable): number[] {
  return table.systemsOf({ asn: spec.asn, addresses: addresses.map(({ address }) => parseAddress(address)!) });
}

export function hopTablesOf(target: CheckedTarget, table: RoutingTable | undefined): Uint8Array[] {
  return table ? systemsOf(target, table).map((system) => table.hopsFrom(system)) : [];
}

export function fewestHops(hops: Uint8Array[], system: number): number {
  let least = UNREACHABLE;
  for (const from of hops) least = Math.min(least, from[system]!);
  return least;
}

function locations({ url, heartbeatUrl }: ResolvedTarget, addresses: string[]): string[] {
  if (url !== undefined) return [new URL(url).href.replace(/\/+$/, "")];
  const base = new URL(heartbeatUrl ?? "http://0.0.0.0");
  if (!/^[0-9.]+$|:/.test(base.hostname)) return [base.origin];
  return redirectHosts(addresses).map((hostname) => Object.assign(new URL(base), { hostname }).origin);
}

/** Takes only the addresses that have this health, or all if none is given. */
export function destinationsOf(
  target: CheckedTarget,
  kind: AnswerKind,
  health?: CheckedTarget["health"],
): SteeringDestination[] {
  const addresses = target.addresses.filter((one) => (health ?? one.health) === one.health).map((one) => one.address);
  if (kind === "HTTP") return locations(target.spec, addresses).map((text) => ({ text, bytes: new Uint8Array() }));
  return addresses
    .filter((text) => text.includes(":") === (kind === "AAAA"))
    .map((text) => ({ text, bytes: Uint8Array.from(ipaddr.parse(text).toByteArray()) }));
}
