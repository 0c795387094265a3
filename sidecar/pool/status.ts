import type { Member } from "../host/host.ts";
import type { Readings } from "./metrics.ts";
import { isSilent } from "./purge/contact.ts";
import type { Exchange } from "./purge/exchange.ts";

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
export function membersOf({ self, contacts }: Exchange, faults: Map<string, string>): MemberStatus[] {
  const others = Array.from(contacts.pool.values(), (contact): MemberStatus => {
    const { name, address, listed, stopped, known } = contact;
    const answering = !stopped && !isSilent(contact) && known?.state !== undefined;
    const fault = answering ? undefined : faults.get(address);
    return { name, peer: address, state: listed?.state ?? "unlisted", answering, ...(fault && { fault }) };
  });
  const own = { name: self.name, peer: self.address, state: self.state, answering: true };
  return [own, ...others.sort((a, b) => a.name.localeCompare(b.name))];
}

/** A replica that has never been up to date lags by its whole life. */
export function readingsOf(exchange: Exchange, steadyMs: number, lifeMs: number): Readings {
  const members = membersOf(exchange, new Map());
  const answering = members.filter((member) => member.answering).length;
  const heardMs = exchange.lease.heardMs();
  return {
    lagSeconds: Math.round(heardMs === -Infinity ? lifeMs : Math.max(steadyMs - heardMs, 0)) / 1000,
    upToDate: exchange.lease.holds(),
    members: { answering, silent: members.length - answering },
  };
}
