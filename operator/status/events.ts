import { API_VERSION } from "../../crds/kinds.ts";
import type { StatusCondition } from "../../crds/status.ts";
import type { ClusterAccess } from "../apply/apply.ts";
import { FIELD_MANAGER } from "../plan/resource.ts";
import type { LiveObject } from "../watch/objects.ts";
import { boundedMessage } from "./conditions.ts";
import type { ResourceReadiness } from "./readiness.ts";

interface ResourceEvent {
  type: "Normal" | "Warning";
  reason: string;
  message: string;
}

const MAX_EVENT_LENGTH = 1024;

/** The event for a change of the Ready condition. Progress is not one, nor is a change in a policy's count of sites. */
export function eventFor(kind: string, now: ResourceReadiness, before?: StatusCondition): ResourceEvent | undefined {
  const { state, reason, message } = now;
  const isSame = before?.reason === reason && (kind === "ReplicaPolicy" || before.message === boundedMessage(message));
  if (isSame || reason === "Progressing") return undefined;
  return { type: state === "ready" || state === "suspended" ? "Normal" : "Warning", reason, message };
}

/** Logs an event and records it in the cluster. An Event that cannot be written is not worth failing a pass for. */
export async function recordEvent(
  { client, log }: ClusterAccess,
  kind: string,
  { metadata }: LiveObject,
  event: ResourceEvent,
): Promise<void> {
  const { name, namespace, uid } = metadata;
  const { type, reason, message } = event;
  log[type === "Warning" ? "warn" : "info"]({ kind, namespace, name, reason }, message);
  const now = new Date().toISOString();
  const body = {
    metadata: { generateName: `${name}-` },
    involvedObject: { apiVersion: API_VERSION, kind, namespace, name, uid },
    source: { component: FIELD_MANAGER },
    ...event,
    message: message.slice(0, MAX_EVENT_LENGTH),
    firstTimestamp: now,
    lastTimestamp: now,
    count: 1,
  };
  await client.create({ kind: "Event", namespace }, body).catch((error: unknown) => {
    log.debug({ kind, namespace, name, cause: String(error) }, "cannot record an Event");
  });
}
