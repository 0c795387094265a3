import { isSilent } from "../purge/sync/peer-state.ts";
import type { PurgeSync } from "../purge/sync/sync.ts";
import type { Member } from "../runtime/host/host.ts";

export interface MemberStatus {
  name: string;
  peer: string;
  /** `unlisted`: the member list does not name it, but it has been heard of. */
  state: Member["state"] | "unlisted";
  answering: boolean;
  /** Why the last attempt to connect to it failed. */
  fault?: string;
}

/** This replica comes first. */
export function membersOf({ self, peers: contacts }: PurgeSync, faults: Map<string, string>): MemberStatus[] {
  const others = Array.from(contacts.pool.values(), (contact): MemberStatus => {
    const { name, address, listed, stopped, known } = contact;
    const answering = !stopped && !isSilent(contact) && known?.state !== undefined;
    const fault = answering ? undefined : faults.get(address);
    return { name, peer: address, state: listed?.state ?? "unlisted", answering, ...(fault && { fault }) };
  });
  const own = { name: self.name, peer: self.address, state: self.state, answering: true };
  return [own, ...others.sort((a, b) => a.name.localeCompare(b.name))];
}
