import type { Registry } from "prom-client";
import type { PurgeService } from "../purge/service.ts";
import type { Member } from "../runtime/host/host.ts";
import { publishMetric } from "../runtime/metrics.ts";

/** One entry of `pool.members` in `/status`. */
export interface MemberStatus {
  name: string;
  peer: string;
  /** `unlisted`: the member list does not name it, but it or another replica has reported it. */
  state: Member["state"] | "unlisted";
  answering: boolean;
  /** Why the last attempt to connect to it failed. */
  fault?: string;
}

/** This replica comes first. */
export function membersOf({ sync: { self, peers }, transport }: PurgeService): MemberStatus[] {
  const others = Array.from(peers.pool.values(), ({ name, address, listed, isStopped, isSilent, identity }) => {
    const answering = !isStopped && !isSilent && identity?.state !== undefined;
    const fault = answering ? undefined : transport.errors.get(address);
    return { name, peer: address, state: listed?.state ?? "unlisted", answering, ...(fault && { fault }) } as const;
  });
  const own = { name: self.name, peer: self.address, state: self.state, answering: true };
  return [own, ...others.sort((a, b) => a.name.localeCompare(b.name))];
}

export function publishMembers(registry: Registry, service: PurgeService): void {
  const help = "Replicas that this one knows of, itself included.";
  publishMetric(
    registry,
    "spindrift_pool_members",
    help,
    () => {
      const members = membersOf(service);
      const answering = members.filter((member) => member.answering).length;
      return Object.entries({ answering, silent: members.length - answering }).map(([state, count]) => [
        { state },
        count,
      ]);
    },
    "state",
  );
}
