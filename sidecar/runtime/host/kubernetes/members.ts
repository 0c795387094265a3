import { readFileSync } from "node:fs";
import { join } from "node:path";
import type { V1EndpointSlice } from "@kubernetes/client-node";
import { z } from "zod";
import { PEER_PORT } from "../../../../crds/rendered.ts";
import { createInformer, type VersionedObject } from "../../../../crds/shared/informer.ts";
import { writeFileAtomicSync } from "../../atomic-write.ts";
import type { Member } from "../host.ts";
import { outageLog, type PodInfo } from "./pod.ts";

type Slice = VersionedObject & Pick<V1EndpointSlice, "addressType" | "endpoints">;

const savedMembers = z.object({
  version: z.literal(1),
  members: z.array(z.object({ name: z.string(), peer: z.string(), state: z.enum(["starting", "ready", "leaving"]) })),
});

/** Every pod that the Service selects, ready or not, once each and sorted by name. */
export function membersIn(slices: Iterable<Pick<Slice, "addressType" | "endpoints">>): Member[] {
  const members = new Map<string, Member>();
  // A dual-stack pod is in two slices. Every replica must choose the same one of its addresses.
  for (const { addressType, endpoints } of [...slices].sort((a, b) => a.addressType.localeCompare(b.addressType))) {
    for (const { addresses, conditions, targetRef } of endpoints ?? []) {
      const name = targetRef?.name;
      if (!name || members.has(name)) continue;
      const peer = `${addressType === "IPv6" ? `[${addresses[0]}]` : addresses[0]}:${PEER_PORT}`;
      const state = conditions?.terminating ? "leaving" : conditions?.ready === false ? "starting" : "ready";
      members.set(name, { name, peer, state });
    }
  }
  return [...members.values()].sort((a, b) => (a.name < b.name ? -1 : 1));
}

export async function followMembers(
  pod: PodInfo,
  onChange: (members: Member[]) => void,
  signal: AbortSignal,
): Promise<void> {
  const file = join(pod.dataDir, "members.json");
  const outage = outageLog(pod, "the pool's members");
  let published: string | undefined;

  function publish(members: Member[]): void {
    const text = JSON.stringify({ version: 1, members });
    // A list without this pod is older than the pod, or its Service is being made anew: neither shows the pool.
    if (text === published || !members.some(({ name }) => name === pod.name)) return;
    published = text;
    onChange(members);
    try {
      writeFileAtomicSync(file, text);
    } catch (error) {
      pod.log.warn({ cause: String(error) }, "cannot save the pool's members; a restart will need the API server");
    }
  }

  const informer = createInformer<Slice>(pod.api, {
    path: `/apis/discovery.k8s.io/v1/namespaces/${pod.namespace}/endpointslices`,
    selector: { labelSelector: `kubernetes.io/service-name=${pod.objectsName}` },
    onSync() {
      outage.recovered();
      publish(membersIn(informer.values()));
    },
    onError(error) {
      outage.failed(error);
      // A container that restarts while the API server is down rejoins the pool that it last saw.
      if (published === undefined) publish(membersSavedIn(file));
    },
  });
  await informer.run(signal);
}

function membersSavedIn(file: string): Member[] {
  try {
    return savedMembers.parse(JSON.parse(readFileSync(file, "utf8"))).members;
  } catch {
    return [];
  }
}
