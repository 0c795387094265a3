import type { Bundle } from "../../crds/rendered.ts";
import { MAX_MESSAGE_LENGTH, type StatusCondition } from "../../crds/status.ts";
import { formatFieldError } from "../plan/field-error.ts";
import { bundleWarnings } from "../plan/plan.ts";
import type { ReconcileOutcome } from "../reconcile.ts";
import type { Rollout } from "../workload/workload.ts";
import type { ObservedReplica } from "./replicas.ts";

/** A resource's state, from which all its conditions follow. */
export interface ResourceReadiness {
  state: "ready" | "reconciling" | "stalled" | "suspended";
  reason: string;
  message: string;
}

const READY_STATUS = { ready: "True", suspended: "Unknown", reconciling: "False", stalled: "False" } as const;

export function assessReadiness(
  outcome: ReconcileOutcome,
  rollout: Rollout,
  replicas: ObservedReplica[],
): ResourceReadiness {
  switch (outcome.state) {
    case "suspended":
      return { state: "suspended", reason: "Suspended", message: "spec.suspend is set, so edits are not applied" };
    case "refused":
      return { state: "stalled", reason: outcome.reason, message: outcome.message };
    case "failed":
      return { state: "reconciling", reason: "ApplyFailed", message: `${outcome.message}; trying again` };
    case "applied":
      return assessRollout(outcome.plan.bundle, rollout, replicas);
  }
}

function assessRollout(bundle: Bundle, rollout: Rollout, replicas: ObservedReplica[]): ResourceReadiness {
  const { serial } = bundle.config;
  const desired = rollout.desiredReplicas;
  // An older pod may lack the volume that the configuration needs. It is being replaced, so its report is ignored.
  const current = replicas.filter(({ templateHash }) => templateHash === rollout.templateHash);

  const rejection = current.find(({ report }) => report?.rejected?.serial === serial)?.report?.rejected;
  if (rejection) {
    return { state: "stalled", reason: "ConfigurationRejected", message: withoutSecrets(rejection.message, bundle) };
  }

  const done = current.filter(({ ready, report }) => ready && report?.serial === serial);
  const message = `${Math.min(done.length, desired)} of ${desired} replicas are ready on serial ${serial}`;
  if (rollout.isComplete && done.length === desired && replicas.length === desired) {
    const warned = [message, ...bundleWarnings(bundle).map(formatFieldError)].join("; warning: ");
    return { state: "ready", reason: desired === 0 ? "ScaledToZero" : "Serving", message: warned };
  }

  const stuck = current.find((replica) => replica.problem && !done.includes(replica));
  const problem = stuck ? `pod ${stuck.name}: ${stuck.problem}` : rollout.failure;
  const explained = problem ? `${message}; ${problem}` : message;
  return rollout.isPastDeadline
    ? { state: "stalled", reason: "ProgressDeadlineExceeded", message: explained }
    : { state: "reconciling", reason: "Progressing", message: explained };
}

/** A library's error may quote what it was given. */
function withoutSecrets(message: string, { secrets }: Bundle): string {
  return Object.values(secrets.values)
    .flatMap((data) => Object.values(data))
    .flatMap((value) => value.split("\n").map((line) => line.trim()))
    .filter((line) => line.length >= 4)
    .reduce((text, line) => text.replaceAll(line, "[secret]"), message);
}

export const boundedMessage = (message: string): string => message.slice(0, MAX_MESSAGE_LENGTH).toWellFormed();

/** By the kstatus convention: Ready is always there, and Reconciling and Stalled only while they hold. */
export function statusConditions(
  readiness: ResourceReadiness,
  generation: number,
  before: StatusCondition[] = [],
  now = new Date(),
): StatusCondition[] {
  const { state, reason } = readiness;
  const message = boundedMessage(readiness.message);
  const condition = (type: string, status: StatusCondition["status"]): StatusCondition => {
    const since = before.find((old) => old.type === type && old.status === status)?.lastTransitionTime;
    const lastTransitionTime = since ?? now.toISOString().replace(/\.\d+/, "");
    return { type, status, reason, message, observedGeneration: generation, lastTransitionTime };
  };
  return [
    condition("Ready", READY_STATUS[state]),
    ...(state === "reconciling" ? [condition("Reconciling", "True")] : []),
    ...(state === "stalled" ? [condition("Stalled", "True")] : []),
  ];
}

export function readyCondition(status: { conditions?: StatusCondition[] } | undefined): StatusCondition | undefined {
  return status?.conditions?.find(({ type }) => type === "Ready");
}
