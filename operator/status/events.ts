import type { Logger } from "pino";
import type { KubernetesClient } from "../../crds/shared/kubernetes-client.ts";
import { API_VERSION } from "../../crds/kinds.ts";
import { FIELD_MANAGER } from "../plan/resource.ts";
import type { LiveObject } from "../watch/objects.ts";

export interface ResourceEvent {
  type: "Normal" | "Warning";
  reason: string;
  message: string;
}

const MAX_EVENT_LENGTH = 1024;

/** Logs a notice and records it as an Event. An Event that cannot be written is not worth failing a pass for. */
export async function recordEvent(
  api: KubernetesClient,
  log: Logger,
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
  await api.call({ method: "POST", path: `/api/v1/namespaces/${namespace}/events`, body }).catch((error: unknown) => {
    log.debug({ kind, namespace, name, cause: String(error) }, "cannot record an Event");
  });
}
