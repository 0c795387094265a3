import { isIPv6 } from "node:net";
import { request } from "undici";
import { ADMIN_PORT, replicaReport, type ReplicaReport } from "../../crds/rendered.ts";
import { SIDECAR_CONTAINER, TEMPLATE_HASH } from "../plan/pod.ts";
import type { LivePod } from "../watch/objects.ts";

/** A pod that is not on its way out, and what its sidecar says. */
export interface ObservedReplica {
  name: string;
  /** The hash of the pod template that it was made from. */
  template?: string;
  ready: boolean;
  report?: ReplicaReport;
  /** Why it does not run or cannot be asked, if that is known. */
  problem?: string;
}

/** The last answer of each running container. */
export type LastReports = Map<string, ReplicaReport>;

const TIMEOUT_MS = 3000;
/** A site's author chooses what runs in the pod, so its answer is bounded like any stranger's. */
const MAX_REPORT_BYTES = 2 * 2 ** 20;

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
      const replica = { name: metadata.name, template: metadata.annotations?.[TEMPLATE_HASH], ready };
      const sidecar = status?.containerStatuses?.find(({ name }) => name === SIDECAR_CONTAINER);
      if (!status?.podIP || !sidecar?.state?.running) return { ...replica, trouble: podProblem(pod) };

      const containerId = `${metadata.uid}/${sidecar.restartCount}`;
      let problem = podProblem(pod);
      const report = await fetchReport(status.podIP, signal).catch((error: Error) => {
        if (ready)
          problem = `the operator cannot reach its port ${ADMIN_PORT} (${error.message}); check NetworkPolicies`;
        // A busy replica that misses one poll still runs what it ran.
        return earlier.get(containerId);
      });
      if (report) lastReports.set(containerId, report);
      return { ...replica, report, trouble: problem };
    }),
  );
}

async function fetchReport(address: string, stop: AbortSignal): Promise<ReplicaReport> {
  const url = `http://${isIPv6(address) ? `[${address}]` : address}:${ADMIN_PORT}/status`;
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

function podProblem({ status }: LivePod): string | undefined {
  const unscheduled = status?.conditions?.find(({ type, status }) => type === "PodScheduled" && status === "False");
  if (unscheduled) return unscheduled.message ?? unscheduled.reason;
  for (const { name, state, lastState } of [
    ...(status?.initContainerStatuses ?? []),
    ...(status?.containerStatuses ?? []),
  ]) {
    const { reason, message } = state?.waiting ?? {};
    if (!reason || reason === "ContainerCreating" || reason === "PodInitializing") continue;
    const detail = reason === "CrashLoopBackOff" ? `it last ended as ${lastState?.terminated?.reason}` : message;
    return `container ${name} is in ${reason}${detail ? `: ${detail}` : ""}`;
  }
  return undefined;
}
