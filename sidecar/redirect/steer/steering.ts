import type { CheckedTarget } from "../health/heartbeats.ts";
import { type AddressBits, findRange, subnetScopeOf } from "../routing/ranges.ts";
import type { RoutingTable } from "../routing/table.ts";
import {
  ANSWER_KINDS,
  type AnswerKind,
  type Candidate,
  destinationsOf,
  hopTablesOf,
  isTargetEnabled,
  type SteeringDestination,
} from "./candidates.ts";
import type { TargetCounters } from "./counters.ts";
import type { Pins } from "./pins.ts";
import { type PolicyName, type Ranking, STEERING_POLICIES, type SteeringPolicy } from "./policies.ts";

interface SteeringInput {
  policy: PolicyName;
  pins: Pins;
  maxAddresses: number;
  targets: CheckedTarget[];
  fallback: CheckedTarget | undefined;
  table: RoutingTable | undefined;
  counters: TargetCounters;
}

export interface SteeringDecision {
  candidates: readonly Candidate[];
  destinations: SteeringDestination[];
  /** `other-family`: there are addresses, but none of this kind. `nowhere`: there are none at all. */
  reason: Ranking["reason"] | "pinned" | "fallback" | "all-down" | "other-family" | "nowhere";
  /** How many leading bits of the client's address the decision rests on. */
  scope: number;
}

interface CandidatePool {
  candidates: Candidate[];
  /** Set when no live target can give this kind of answer. */
  reason?: "fallback" | "all-down" | "other-family" | "nowhere";
}

interface Rotation {
  policy: SteeringPolicy;
  size: number;
  /** For each candidate, the index of the destination that it gives first next time. */
  offsets: Map<Candidate, number>;
}

/** The targets that can get clients: live ones, else those not yet probed, else the fallback, else all enabled ones. */
function poolOf(kind: AnswerKind, { targets, fallback, table, counters }: SteeringInput): CandidatePool {
  const enabled = targets.filter(({ spec }) => isTargetEnabled(spec));
  const tiers: [CheckedTarget[], CheckedTarget["health"] | undefined, CandidatePool["reason"]][] = [
    [enabled.filter(({ health }) => health === "Up"), "Up", undefined],
    [enabled.filter(({ health }) => health === "Unknown"), "Unknown", undefined],
    [fallback ? [fallback] : [], undefined, "fallback"],
    [enabled, undefined, "all-down"],
  ];
  for (const [members, health, reason] of tiers) {
    const candidates = members.flatMap((target) => {
      const { name, weight } = target.spec;
      const destinations = destinationsOf(target, kind, health);
      if (destinations.length === 0) return [];
      return [{ name, weight, destinations, hops: hopTablesOf(target, table), counter: counters.of(name) }];
    });
    if (candidates.length > 0) return { candidates, reason };
    if (members.some(({ addresses }) => addresses.length > 0)) return { candidates, reason: "other-family" };
  }
  return { candidates: [], reason: "nowhere" };
}

/** Takes one from each candidate in turn, so that a client that fails over reaches another target. */
function pickDestinations(
  candidates: readonly Candidate[],
  limit: number,
  { offsets }: Rotation,
  advance: boolean,
): SteeringDestination[] {
  const found: SteeringDestination[] = [];
  for (let round = 0, more = true; more && found.length < limit; round++) {
    more = false;
    for (let i = 0; i < candidates.length && found.length < limit; i++) {
      const { destinations } = candidates[i]!;
      if (round >= destinations.length) continue;
      more ||= round + 1 < destinations.length;
      const offset = destinations.length > 1 ? (offsets.get(candidates[i]!) ?? 0) : 0;
      const next = destinations[(offset + round) % destinations.length]!;
      if (!found.some(({ text }) => text === next.text)) found.push(next);
    }
  }
  const first = candidates[0]!;
  if (advance && first.destinations.length > 1) offsets.set(first, (offsets.get(first) ?? 0) + 1);
  return found;
}

/** Decides where clients go. A new one is made whenever health, settings or routing data change. */
export class Steering {
  readonly input: SteeringInput;
  readonly #pools: Record<AnswerKind, CandidatePool>;
  /** The table, if the policy looks at it. */
  readonly #table: RoutingTable | undefined;
  /** Each host, kind and pin has a rotation of its own, or steady patterns of queries would skew the shares. */
  readonly #rotations = new Map<number, Rotation | null>();

  constructor(input: SteeringInput) {
    this.input = input;
    this.#table = input.policy === "AS" || input.policy === "BalancedAS" ? input.table : undefined;
    const seen = { ...input, table: this.#table };
    this.#pools = { A: poolOf("A", seen), AAAA: poolOf("AAAA", seen), HTTP: poolOf("HTTP", seen) };
  }

  /** Pin -1 stands for all candidates. Null if the pin has no live target. */
  #rotation(host: number, kind: AnswerKind, pin: number): Rotation | null {
    const { pins, policy } = this.input;
    const key = (host * (pins.targets.length + 1) + pin + 1) * ANSWER_KINDS.length + ANSWER_KINDS.indexOf(kind);
    let rotation = this.#rotations.get(key);
    if (rotation === undefined) {
      const { candidates, reason } = this.#pools[kind];
      const members = pin < 0 ? candidates : pins.targets[pin]!.flatMap((n) => candidates.filter((c) => c.name === n));
      const make = STEERING_POLICIES[reason === undefined ? policy : "RoundRobin"];
      rotation = members.length > 0 ? { policy: make(members), size: members.length, offsets: new Map() } : null;
      this.#rotations.set(key, rotation);
    }
    return rotation;
  }

  /** `host` is an index in `hosts`. With `advance` off, it only tells what the next such client would get. */
  decide(host: number, kind: AnswerKind, { family, words }: AddressBits, advance: boolean): SteeringDecision {
    const { pins, maxAddresses } = this.input;
    const pool = this.#pools[kind];
    let pinned: Rotation | null = null;
    let scope = 0;
    if (pool.reason === undefined && pins.networks.length > 0) {
      const range = findRange(pins.map[family], words);
      const networkNumber = pins.map[family].values[range]!;
      if (networkNumber > 0) pinned = this.#rotation(host, kind, pins.networks[networkNumber - 1]!.pin);
      scope = subnetScopeOf(pins.map[family], range, words);
    }
    const rotation = pinned ?? this.#rotation(host, kind, -1);
    if (!rotation) return { candidates: [], destinations: [], reason: pool.reason ?? "nowhere", scope };

    let system = 0;
    if (this.#table && pool.reason === undefined) {
      const ranges = this.#table.data.networks[family];
      const range = findRange(ranges, words);
      system = ranges.values[range]!;
      if (!pinned || rotation.size > 1) scope = Math.max(scope, subnetScopeOf(ranges, range, words));
    }
    const { candidates, reason } = rotation.policy(system, advance);
    if (advance) candidates[0]!.counter[kind]++;
    const destinations = pickDestinations(candidates, kind === "HTTP" ? 1 : maxAddresses, rotation, advance);
    return { candidates, destinations, reason: pool.reason ?? (pinned ? "pinned" : reason), scope };
  }
}
