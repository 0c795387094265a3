import type { WatchedTarget } from "../health/heartbeats.ts";
import { type AddressBits, findRange, scopeOf } from "../routing/ranges.ts";
import type { RoutingTable } from "../routing/table.ts";
import {
  ANSWER_KINDS,
  type AnswerKind,
  type Candidate,
  destinationsOf,
  hopsOf,
  isEnabled,
  type SteeringDestination,
} from "./candidates.ts";
import type { TargetCounters } from "./counters.ts";
import type { Pins } from "./pins.ts";
import { type PolicyName, type Ranking, STEERING_POLICIES, type SteeringPolicy } from "./policies.ts";

export interface SteeringInput {
  policy: PolicyName;
  pins: Pins;
  maxAddresses: number;
  targets: WatchedTarget[];
  fallback: WatchedTarget | undefined;
  table: RoutingTable | undefined;
  tallies: TargetCounters;
}

export interface SteeringDecision {
  candidates: readonly Candidate[];
  destinations: SteeringDestination[];
  /** `other-family`: there are addresses, but none of this kind. `nowhere`: there are none at all. */
  reason: Ranking["reason"] | "pinned" | "fallback" | "all-down" | "other-family" | "nowhere";
  /** How many leading bits of the client's address the decision rests on. */
  scope: number;
}

interface Pool {
  candidates: Candidate[];
  /** Set when no target lives. */
  reason?: "fallback" | "all-down" | "other-family" | "nowhere";
}

interface Group {
  policy: SteeringPolicy;
  size: number;
  /** Which of its destinations each candidate gives first next time. */
  turns: Map<Candidate, number>;
}

/** Who can get clients: live targets, else those not yet probed, else the fallback, else all that are enabled. */
function poolOf(kind: AnswerKind, { targets, fallback, table, tallies }: SteeringInput): Pool {
  const enabled = targets.filter(({ spec }) => isEnabled(spec));
  const tiers: [WatchedTarget[], WatchedTarget["health"] | undefined, Pool["reason"]][] = [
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
      return [{ name, weight, destinations, hops: hopsOf(target, table), tally: tallies.of(name) }];
    });
    if (candidates.length > 0) return { candidates, reason };
    if (members.some(({ addresses }) => addresses.length > 0)) return { candidates, reason: "other-family" };
  }
  return { candidates: [], reason: "nowhere" };
}

/** Takes one from each candidate in turn, so that a client that fails over reaches another target. */
function gather(
  candidates: readonly Candidate[],
  most: number,
  { turns }: Group,
  advance: boolean,
): SteeringDestination[] {
  const found: SteeringDestination[] = [];
  for (let round = 0, more = true; more && found.length < most; round++) {
    more = false;
    for (let i = 0; i < candidates.length && found.length < most; i++) {
      const { destinations } = candidates[i]!;
      if (round >= destinations.length) continue;
      more ||= round + 1 < destinations.length;
      const turn = destinations.length > 1 ? (turns.get(candidates[i]!) ?? 0) : 0;
      const next = destinations[(turn + round) % destinations.length]!;
      if (!found.some(({ text }) => text === next.text)) found.push(next);
    }
  }
  const first = candidates[0]!;
  if (advance && first.destinations.length > 1) turns.set(first, (turns.get(first) ?? 0) + 1);
  return found;
}

/** Decides where clients go in one situation. Another is made whenever health, settings or routing data change. */
export class Steering {
  readonly situation: SteeringInput;
  readonly #pools: Record<AnswerKind, Pool>;
  /** The table, if the policy looks at it. */
  readonly #table: RoutingTable | undefined;
  /** Each host, kind and pin has a rotation of its own, or steady patterns of queries would skew the shares. */
  readonly #groups = new Map<number, Group | null>();

  constructor(situation: SteeringInput) {
    this.situation = situation;
    this.#table = situation.policy === "AS" || situation.policy === "BalancedAS" ? situation.table : undefined;
    const seen = { ...situation, table: this.#table };
    this.#pools = { A: poolOf("A", seen), AAAA: poolOf("AAAA", seen), HTTP: poolOf("HTTP", seen) };
  }

  /** Pin -1 stands for all candidates. Null if the pin has no live target. */
  #group(host: number, kind: AnswerKind, pin: number): Group | null {
    const { pins, policy } = this.situation;
    const key = (host * (pins.targets.length + 1) + pin + 1) * ANSWER_KINDS.length + ANSWER_KINDS.indexOf(kind);
    let group = this.#groups.get(key);
    if (group === undefined) {
      const { candidates, reason } = this.#pools[kind];
      const members = pin < 0 ? candidates : pins.targets[pin]!.flatMap((n) => candidates.filter((c) => c.name === n));
      const make = STEERING_POLICIES[reason === undefined ? policy : "RoundRobin"];
      group = members.length > 0 ? { policy: make(members), size: members.length, turns: new Map() } : null;
      this.#groups.set(key, group);
    }
    return group;
  }

  /** `host` is a place in `hosts`. With `advance` off, it only tells what the next such client would get. */
  decide(host: number, kind: AnswerKind, { family, words }: AddressBits, advance: boolean): SteeringDecision {
    const { pins, maxAddresses } = this.situation;
    const pool = this.#pools[kind];
    let pinned: Group | null = null;
    let scope = 0;
    if (pool.reason === undefined && pins.networks.length > 0) {
      const range = findRange(pins.map[family], words);
      const place = pins.map[family].values[range]!;
      if (place > 0) pinned = this.#group(host, kind, pins.networks[place - 1]!.pin);
      scope = scopeOf(pins.map[family], range, words);
    }
    const group = pinned ?? this.#group(host, kind, -1);
    if (!group) return { candidates: [], destinations: [], reason: pool.reason ?? "nowhere", scope };

    let system = 0;
    if (this.#table && pool.reason === undefined) {
      const ranges = this.#table.data.networks[family];
      const range = findRange(ranges, words);
      system = ranges.values[range]!;
      if (!pinned || group.size > 1) scope = Math.max(scope, scopeOf(ranges, range, words));
    }
    const { candidates, reason } = group.policy(system, advance);
    if (advance) candidates[0]!.tally[kind]++;
    const destinations = gather(candidates, kind === "HTTP" ? 1 : maxAddresses, group, advance);
    return { candidates, destinations, reason: pool.reason ?? (pinned ? "pinned" : reason), scope };
  }
}
