import { crc32 } from "node:zlib";
import type { BalancePolicy } from "../../crds/site/origins.ts";
import type { Request } from "../http/request.ts";
import { mix32 } from "../runtime/hash.ts";
import type { Origin } from "./backend.ts";

export interface WeightedMember {
  readonly weight: number;
  /** The state of smooth weighted round robin (nginx's `current_weight`). It starts at 0. */
  currentWeight: number;
}

/** An origin as a member of one group. */
export interface BalancerMember extends WeightedMember {
  readonly origin: Origin;
  readonly backup: boolean;
  /** The hash seed. It is the same on every replica, so that all of them choose alike. */
  readonly seed: number;
}

/** Chooses among one or more members. */
export type Balancer = (members: BalancerMember[], request: Request, target: string) => BalancerMember;

/** Smooth weighted round robin: weights of 2 and 1 give a, b, a, not a, a, b. Without `advance` it only peeks. */
export function nextByWeight<Member extends WeightedMember>(members: Member[], advance = true): Member {
  const chosen = members.reduce((a, b) => (b.currentWeight + b.weight > a.currentWeight + a.weight ? b : a));
  if (!advance) return chosen;
  for (const member of members) {
    member.currentWeight += member.weight;
    chosen.currentWeight -= member.weight;
  }
  return chosen;
}

/** Weighted rendezvous hashing: when an origin is removed, only its own keys move. */
function byHash(members: BalancerMember[], key: string): BalancerMember {
  const hash = crc32(key);
  // A CRC alone is linear and would favour one member, so it is mixed before it is scaled to (0, 1).
  const scores = members.map(({ weight, seed }) => weight / -Math.log((mix32(hash ^ seed) + 0.5) / 2 ** 32));
  return members[scores.indexOf(Math.max(...scores))]!;
}

export const BALANCERS: Record<BalancePolicy, Balancer> = {
  RoundRobin: (members) => nextByWeight(members),
  ClientHash: (members, request) => byHash(members, request.client.text),
  UrlHash: (members, request, target) => byHash(members, request.host + target),
};

/** The untried members of the best rank: healthy ones, then healthy backups, then the same among the ejected. */
export function eligibleMembers(members: BalancerMember[], tried: readonly BalancerMember[]): BalancerMember[] {
  let found: BalancerMember[] = [];
  let bestRank = Infinity;
  for (const member of members) {
    const { state } = member.origin.health;
    if (member.weight === 0 || state === "down" || tried.includes(member)) continue;
    const rank = (state === "ejected" ? 2 : 0) + (member.backup ? 1 : 0);
    if (rank < bestRank) [found, bestRank] = [[], rank];
    if (rank === bestRank) found.push(member);
  }
  return found;
}
