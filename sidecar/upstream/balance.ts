import { crc32 } from "node:zlib";
import type { BalancePolicy } from "../../crds/site/origins.ts";
import type { Request } from "../http/request.ts";
import type { Origin } from "./backend.ts";

/** An origin's place in a group. */
export interface BalancerMember {
  readonly origin: Origin;
  readonly weight: number;
  readonly backup: boolean;
  /** The same on every replica, so that all of them hash alike. */
  readonly seed: number;
  /** What round robin owes it. */
  credit: number;
}

/** Chooses among one or more seats. */
export type Balancer = (seats: BalancerMember[], request: Request, target: string) => BalancerMember;

function best(seats: BalancerMember[], score: (seat: BalancerMember) => number): BalancerMember {
  const scores = seats.map(score);
  return seats[scores.indexOf(Math.max(...scores))]!;
}

/** Smooth weighted round robin: weights of 2 and 1 give a, b, a rather than a, a, b. */
function inTurn(seats: BalancerMember[]): BalancerMember {
  const chosen = best(seats, (seat) => (seat.credit += seat.weight));
  for (const { weight } of seats) chosen.credit -= weight;
  return chosen;
}

/** Spreads 32 bits evenly over (0, 1), with MurmurHash3's finalizer. A CRC alone is linear, and would favour a seat. */
function scatter(bits: number): number {
  bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return (((bits ^ (bits >>> 16)) >>> 0) + 0.5) / 2 ** 32;
}

/** Weighted rendezvous hashing: when an origin goes, only its own keys move. */
function byHash(seats: BalancerMember[], key: string): BalancerMember {
  const hash = crc32(key);
  return best(seats, ({ weight, seed }) => weight / -Math.log(scatter(hash ^ seed)));
}

export const BALANCERS: Record<BalancePolicy, Balancer> = {
  RoundRobin: inTurn,
  ClientHash: (seats, request) => byHash(seats, request.client.text),
  UrlHash: (seats, request, target) => byHash(seats, request.host + target),
};

/** The seats of the best rank that has any: healthy ones, healthy backups, then the same among the ejected. */
export function candidates(seats: BalancerMember[], tried: readonly BalancerMember[]): BalancerMember[] {
  let found: BalancerMember[] = [];
  let bestRank = Infinity;
  for (const seat of seats) {
    const { state } = seat.origin.health;
    if (state === "down" || tried.includes(seat)) continue;
    const rank = (state === "ejected" ? 2 : 0) + (seat.backup ? 1 : 0);
    if (rank < bestRank) [found, bestRank] = [[], rank];
    if (rank === bestRank) found.push(seat);
  }
  return found;
}
