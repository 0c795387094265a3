import type { Bundle } from "../../crds/rendered.ts";
import { formatFieldError } from "../plan/field-error.ts";
import { bundleWarnings } from "../plan/plan.ts";
import { TEMPLATE_HASH } from "../plan/pod.ts";
import type { ReconcileOutcome } from "../reconcile.ts";
import type { LiveDeployment } from "../watch/objects.ts";
import type { ObservedReplica } from "./replicas.ts";

/** A resource's state, from which all its conditions follow. */
export interface ResourceReadiness {
  state: "ready" | "reconciling" | "stalled" | "suspended";
  reason: string;
  message: string;
}

export function assessReadiness(
  outcome: ReconcileOutcome,
  deployment: LiveDeployment | undefined,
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
      return assessRollout(outcome.bundle, deployment, replicas);
  }
}

function assessRollout(
  bundle: Bundle,
  deployment: LiveDeployment | undefined,
  replicas: ObservedReplica[],
): ResourceReadiness {
  const { serial } = bundle.config;
  const wanted = deployment?.spec.replicas ?? 0;
  const template = deployment?.spec.template.metadata?.annotations?.[TEMPLATE_HASH];
  // An older pod may lack the volume that the configuration needs. It is being replaced, so its word does not count.
  const current = replicas.filter((replica) => replica.template === template);

  const rejection = current.find(({ report }) => report?.rejected?.serial === serial)?.report?.rejected;
  if (rejection) {
    return { state: "stalled", reason: "ConfigurationRejected", message: withoutSecrets(rejection.message, bundle) };
  }

  const done = current.filter(({ ready, report }) => ready && report?.serial === serial);
  const { observedGeneration, replicas: existing = 0, updatedReplicas = 0, conditions = [] } = deployment?.status ?? {};
  const isObserved = deployment !== undefined && observedGeneration === deployment.metadata.generation;
  const isRolledOut = isObserved && existing === wanted && updatedReplicas === wanted;
  const message = `${Math.min(done.length, wanted)} of ${wanted} replicas are ready on serial ${serial}`;
  if (isRolledOut && done.length === wanted && replicas.length === wanted) {
    const warned = [message, ...bundleWarnings(bundle).map(formatFieldError)].join("; warning: ");
    return { state: "ready", reason: wanted === 0 ? "ScaledToZero" : "Serving", message: warned };
  }

  const stuck = current.find((replica) => replica.problem && !done.includes(replica));
  const refusal = conditions.find(({ type, status }) => type === "ReplicaFailure" && status === "True")?.message;
  const problem = stuck ? `pod ${stuck.name}: ${stuck.problem}` : refusal;
  const explained = problem ? `${message}; ${problem}` : message;
  return isObserved && conditions.some(({ reason }) => reason === "ProgressDeadlineExceeded")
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
