import { isWildcardHost, splitEndpoint } from "../../../crds/shared/address.ts";
import type { Member } from "../../runtime/host/host.ts";
import type { RememberedPeer, ReplicaIdentity } from "./messages.ts";
import { siteOf } from "./sites.ts";

/** A replica is waited for over this many whole beats before a purge is answered without it. */
export const PATIENCE_BEATS = 4;

export function beatMs(maxDelayMs: number): number {
  return Math.min(2000, maxDelayMs / 2) / PATIENCE_BEATS;
}

/** Another replica: a listed member, or one that the list has not caught up with. */
export interface PeerState {
  readonly name: string;
  /** Undefined in this replica's own pool. */
  readonly site: string | undefined;
  address: string;
  listed: Member | undefined;
  /** Its latest run that has spoken to this replica, or to this replica's previous run. */
  known: (RememberedPeer & Partial<ReplicaIdentity>) | undefined;
  /** Its latest run that others have spoken of. */
  rumoured: string | undefined;
  /** Beats since anyone last spoke of it. */
  unmentionedBeats: number;
  /** Whatever it had at this time is in the log here. */
  heardMs: number;
  /** How far it then lagged behind the remotes that take purges, if it is a replica of the home. */
  lagMs: number;
  /** When the last complete check with it began. */
  checkedMs: number;
  /** Whether a check has ever been completed with it. */
  met: boolean;
  /** It may know of purges from before this run began, so nothing older than this run is valid until it is met. */
  awaited: boolean;
  /** Its port refuses, or it said goodbye. */
  stopped: boolean;
  /** It can have answered no purge that is missing here: it never ran, it ended in touch, or a doubt stands for it. */
  cleared: boolean;
  /** Counted in beats, so that a pause of this replica's own is not held against it. */
  silentBeats: number;
  /** Counts signs of life, to tell a refusal that they have overtaken. */
  signs: number;
  /** How many of this run's purges it has. Undefined until it says. */
  acked: number | undefined;
  /** Purges are on their way to it, and later ones wait to go together. */
  pushing: boolean;
}

export function isSilent({ silentBeats }: PeerState): boolean {
  return silentBeats > PATIENCE_BEATS;
}

export function isReady({ listed }: PeerState): boolean {
  return listed?.state === "ready";
}

/** Whether it may be serving, so that a purge is not done without it. A new run checks in before it serves. */
export function mustHear(contact: PeerState): boolean {
  return isReady(contact) || !contact.stopped;
}

/**
 * Where to dial a contact that is said to be at `stated`. Until the list names it, a pod knows only the wildcard that it
 * binds. Every pod has the same port, so whoever dialled that would reach itself, and never be refused or answered.
 */
export function addressFor({ address }: PeerState, stated: string): string {
  const { host, port } = splitEndpoint(stated);
  return isWildcardHost(host) && address.endsWith(`:${port}`) ? address : stated;
}

export function newPeerState(name: string, address: string, heardMs: number, awaited: boolean): PeerState {
  return {
    name,
    site: siteOf(name),
    address,
    listed: undefined,
    known: undefined,
    rumoured: undefined,
    unmentionedBeats: Infinity,
    heardMs,
    lagMs: 0,
    checkedMs: -Infinity,
    met: false,
    awaited,
    stopped: false,
    cleared: true,
    silentBeats: 0,
    signs: 0,
    acked: undefined,
    pushing: false,
  };
}
