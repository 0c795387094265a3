import type { RedirectorSettings } from "../../../crds/redirector.ts";
import { nextByWeight } from "../../upstream/balance.ts";
import { UNREACHABLE } from "../routing/graph.ts";
import { type Candidate, fewestHops } from "./candidates.ts";

export type PolicyName = RedirectorSettings["policy"];

export interface Ranking {
  /** The best candidates. Worse ones are left out, because resolvers shuffle the addresses in an answer. */
  candidates: readonly Candidate[];
  reason: "first-live" | "in-turn" | "by-weight" | "nearest" | "nearer-are-full" | "list-order";
}

/** Ranks the candidates for a client in that autonomous system. Without `advance`, no state changes. */
export type SteeringPolicy = (system: number, advance: boolean) => Ranking;

const NEAREST_CONSIDERED = 5;
const TOLERATED_EXCESS = 1.1;
/** BalancedAS halves its counts whenever they reach this many clients, so that old ones fade. */
const RECENT_CLIENTS = 2000;

function first(candidates: Candidate[]): SteeringPolicy {
  const ranking: Ranking = { candidates: candidates.slice(0, 1), reason: "first-live" };
  return () => ranking;
}

function roundRobin(candidates: Candidate[]): SteeringPolicy {
  const rotations = candidates.map((_, i) => [...candidates.slice(i), ...candidates.slice(0, i)]);
  let next = 0;
  return (_, advance) => {
    const ranking: Ranking = { candidates: rotations[next]!, reason: "in-turn" };
    if (advance) next = (next + 1) % rotations.length;
    return ranking;
  };
}

function weightedRoundRobin(candidates: Candidate[]): SteeringPolicy {
  const members = candidates.map((candidate) => ({ candidate, weight: candidate.weight, currentWeight: 0 }));
  return (_, advance) => ({ candidates: [nextByWeight(members, advance).candidate], reason: "by-weight" });
}

function nearest(candidates: Candidate[]): SteeringPolicy {
  const listOrder: Ranking = { candidates: candidates.slice(0, 1), reason: "list-order" };
  return (system) => {
    let least = UNREACHABLE;
    let best: Candidate[] = [];
    for (const candidate of candidates) {
      const hops = fewestHops(candidate.hops, system);
      if (hops === least) best.push(candidate);
      if (hops >= least) continue;
      least = hops;
      best = [candidate];
    }
    return least === UNREACHABLE ? listOrder : { candidates: best, reason: "nearest" };
  };
}

function balancedNearest(candidates: Candidate[]): SteeringPolicy {
  const totalWeight = candidates.reduce((sum, { weight }) => sum + weight, 0);
  const recent = candidates.map(() => 0);
  let clients = 0;
  /** Its share of recent clients, over its share of weight. */
  const load = (i: number): number => (recent[i]! * totalWeight) / (Math.max(clients, 1) * candidates[i]!.weight);
  return (system, advance) => {
    const hops = candidates.map((candidate) => fewestHops(candidate.hops, system));
    const near = hops
      .map((_, i) => i)
      .sort((a, b) => hops[a]! - hops[b]!)
      .slice(0, NEAREST_CONSIDERED);
    const chosen = near.find((i) => load(i) <= TOLERATED_EXCESS) ?? near.reduce((a, b) => (load(b) < load(a) ? b : a));
    if (advance) {
      recent[chosen]!++;
      if (++clients >= RECENT_CLIENTS) {
        clients /= 2;
        for (let i = 0; i < recent.length; i++) recent[i]! /= 2;
      }
    }
    const reason = chosen !== near[0] ? "nearer-are-full" : hops[chosen] === UNREACHABLE ? "list-order" : "nearest";
    return { candidates: [candidates[chosen]!], reason };
  };
}

/** Each takes at least one candidate. */
export const STEERING_POLICIES: Record<PolicyName, (candidates: Candidate[]) => SteeringPolicy> = {
  Static: first,
  RoundRobin: roundRobin,
  WeightedRoundRobin: weightedRoundRobin,
  AS: nearest,
  BalancedAS: balancedNearest,
};
