import type { RedirectExplanation, TargetReport } from "../../../crds/redirector/report.ts";
import type { Address } from "../../http/address.ts";
import type { CheckedTarget } from "../health/heartbeats.ts";
import { UNREACHABLE } from "../routing/graph.ts";
import { lookUpAddress } from "../routing/ranges.ts";
import { type AnswerKind, fewestHops, hopTablesOf, isTargetEnabled, systemsOf } from "./candidates.ts";
import type { Steering, SteeringDecision } from "./steering.ts";

export function reportTarget({ spec, ...health }: CheckedTarget): TargetReport {
  return { name: spec.name, enabled: isTargetEnabled(spec), ...health, ...(spec.warning && { warning: spec.warning }) };
}

/** What the first host's next client at that address would get. It changes nothing. */
export function explainSteering(steering: Steering, kinds: AnswerKind[], client: Address): RedirectExplanation {
  const { policy, pins, table, targets } = steering.input;
  const system = table?.systemOf(client) ?? 0;
  const asn = table?.asnOf(system);
  const pin = pins.networks[lookUpAddress(pins.map, client) - 1]?.network;
  const unknown = !table
    ? "no routing data is loaded"
    : asn
      ? `no link leads from AS${asn} to a live target`
      : "the routing data has no prefix for the address";
  const sentences: Record<SteeringDecision["reason"], string> = {
    "first-live": "It is the first live target.",
    "in-turn": "It is next in turn among the live targets.",
    "by-weight": "It is next in turn, by weight, among the live targets.",
    nearest: `No live target is fewer autonomous systems from AS${asn}.`,
    "nearer-are-full": "The targets that rank before it have had more than their share of recent clients.",
    "list-order": `It is the first live target, and ${unknown}.`,
    pinned: `The network ${pin} is pinned to it.`,
    fallback: "No target lives, so the fallback is given.",
    "all-down": "No target lives and there is no fallback to give, so all enabled targets are given in turn.",
    "other-family": "No target that is in use has a live address of this family.",
    nowhere: "No enabled target has an address.",
  };

  const answers = kinds.map((kind) => {
    const { candidates, destinations, reason } = steering.decide(0, kind, client, false);
    const given = candidates.filter((one) => one.destinations.some((each) => destinations.includes(each)));
    const passedPin = pin !== undefined && reason !== "pinned" && given.length > 0;
    const why = `${passedPin ? `No target pinned to ${pin} can give this answer. ` : ""}${sentences[reason]}`;
    return { kind, targets: given.map(({ name }) => name), values: destinations.map(({ text }) => text), reason, why };
  });
  const described = targets.map((target) => {
    const hops = fewestHops(hopTablesOf(target, table), system);
    return {
      ...reportTarget(target),
      weight: target.spec.weight,
      asn: target.spec.asn ?? table?.asnOf(systemsOf(target, table)[0] ?? 0),
      hops: hops === UNREACHABLE ? undefined : hops,
    };
  });
  return { address: client.text, policy, asn, pin, answers, targets: described };
}
