import type { V1ContainerStatus } from "@kubernetes/client-node";
import { request } from "undici";
import { ADMIN_PORT, replicaReport, type ReplicaReport } from "../../crds/rendered.ts";
import { urlHost } from "../../crds/shared/address.ts";
import { SIDECAR_CONTAINER, TEMPLATE_HASH } from "../plan/pod.ts";
import type { PoolKind } from "../plan/resource.ts";
import type { LivePod } from "../watch/objects.ts";

/** A pod that is not terminating, with its sidecar's report. */
export interface ObservedReplica {
  name: string;
  /** The hash of the pod template that it was made from. */
  templateHash?: string;
  ready: boolean;
  report?: ReplicaReport;
  /** Why it does not run or cannot be asked, if that is known. */
  problem?: string;
}

/** The last report of each running container. */
export type LastReports = Map<string, ReplicaReport>;

const TIMEOUT_MS = 3000;
/** A site's author chooses what runs in the pod, so its report is untrusted input. */
const MAX_REPORT_BYTES = 2 * 2 ** 20;

/** A Redirector's targets go up and down with no event from Kubernetes, so its replicas are polled often. */
const SETTLED_POLL_MS = { CacheSite: 30_000, Redirector: 2000 };
/** For a site whose status shows its home or its remotes. */
const LINKED_POLL_MS = 3000;
const MIN_POLL_MS = 100;

/** While a resource is reconciling, polls start fast and slow down with the time since its last pass. */
export function nextPollMs(kind: PoolKind, replicas: ObservedReplica[], reconcilingForMs?: number): number {
  if (reconcilingForMs !== undefined) return Math.min(MIN_POLL_MS + reconcilingForMs / 4, SETTLED_POLL_MS[kind]);
  return replicas.some(({ report }) => report?.remotes ?? report?.replicaOf) ? LINKED_POLL_MS : SETTLED_POLL_MS[kind];
}

export async function pollReplicas(
  pods: LivePod[],
  lastReports: LastReports,
  signal: AbortSignal,
): Promise<ObservedReplica[]> {
  const earlier = new Map(lastReports);
  lastReports.clear();
  const live = pods.filter(
    ({ metadata, status }) => !metadata.deletionTimestamp && !["Failed", "Succeeded"].includes(status?.phase ?? ""),
  );
  return Promise.all(
    live.map(async (pod) => {
      const { metadata, status } = pod;
      const ready = status?.conditions?.some(({ type, status }) => type === "Ready" && status === "True") ?? false;
      const replica = { name: metadata.name, templateHash: metadata.annotations?.[TEMPLATE_HASH], ready };
      const sidecar = status?.containerStatuses?.find(({ name }) => name === SIDECAR_CONTAINER);
      if (!status?.podIP || !sidecar?.state?.running) return { ...replica, problem: podProblem(pod) };

      const containerId = `${metadata.uid}/${sidecar.restartCount}`;
      let problem = podProblem(pod);
      const report = await fetchReport(status.podIP, signal).catch((error: Error) => {
        if (ready)
          problem = `the operator cannot reach its port ${ADMIN_PORT} (${error.message}); check NetworkPolicies`;
        // A busy replica that misses one poll still runs what it ran.
        return earlier.get(containerId);
      });
      if (report) lastReports.set(containerId, report);
      return { ...replica, report, problem };
    }),
  );
}

async function fetchReport(address: string, stop: AbortSignal): Promise<ReplicaReport> {
  const url = `http://${urlHost(address)}:${ADMIN_PORT}/status`;
  const { body } = await request(url, { signal: AbortSignal.any([stop, AbortSignal.timeout(TIMEOUT_MS)]) });
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of body as AsyncIterable<Buffer>) {
    bytes += chunk.length;
    if (bytes > MAX_REPORT_BYTES) throw new Error("its answer is too long");
    chunks.push(chunk);
  }
  try {
    const { serial, ready, rejected, listeners, admin, targets, routing, remotes, replicaOf } = replicaReport.parse(
      JSON.parse(Buffer.concat(chunks).toString()),
    );
    return { serial, ready, rejected, listeners, admin, targets, routing, remotes, replicaOf };
  } catch {
    throw new Error("its answer is not a sidecar's");
  }
}

function podProblem({ status = {} }: LivePod): string | undefined {
  const { conditions = [], initContainerStatuses = [], containerStatuses = [] } = status;
  const unscheduled = conditions.find(({ type, status }) => type === "PodScheduled" && status === "False");
  if (unscheduled) return unscheduled.message ?? unscheduled.reason;
  return [...initContainerStatuses, ...containerStatuses].map(containerProblem).find(Boolean);
}

function containerProblem({ name, state, lastState }: V1ContainerStatus): string | undefined {
  const { reason, message } = state?.waiting ?? {};
  if (!reason || reason === "ContainerCreating" || reason === "PodInitializing") return undefined;
  const detail = reason === "CrashLoopBackOff" ? `it last ended as ${lastState?.terminated?.reason}` : message;
  return `container ${name} is in ${reason}${detail ? `: ${detail}` : ""}`;
}
