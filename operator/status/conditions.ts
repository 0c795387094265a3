import { MAX_MESSAGE_LENGTH, type StatusCondition } from "../../crds/status.ts";
import type { ResourceReadiness } from "./readiness.ts";

const READY_STATUS = { ready: "True", suspended: "Unknown", reconciling: "False", stalled: "False" } as const;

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
