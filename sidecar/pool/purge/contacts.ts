import { hash } from "node:crypto";
import type { Member } from "../../host/host.ts";
import type { Companion, Identity } from "./messages.ts";

/** A replica is waited for over this many whole beats before a purge is answered without it. */
export const PATIENCE_BEATS = 4;

export function beatMs(maxDelayMs: number): number {
  return Math.min(2000, maxDelayMs / 2) / PATIENCE_BEATS;
}

export function digestOf(text: string): string {
  return hash("sha256", text, "base64url").slice(0, 16);
}

/** Another replica: a listed member, or one that the list has not caught up with. */
export interface Contact {
  readonly name: string;
  address: string;
  listed: Member | undefined;
  /** Its latest run that has spoken to this replica, or to this replica's previous run. */
  known: (Companion & Partial<Identity>) | undefined;
  /** Its latest run that others have spoken of. */
  rumoured: string | undefined;
  /** Whatever it had at this time is in the log here. */
  heardMs: number;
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

export function isSilent({ silentBeats }: Contact): boolean {
  return silentBeats > PATIENCE_BEATS;
}

function isReady({ listed }: Contact): boolean {
  return listed?.state === "ready";
}

/** Whether it may be taking purges, so that its silence ends the lease. A refusal alone may be a firewall's. */
export function bindsLease(contact: Contact): boolean {
  return isReady(contact) || !contact.cleared;
}

/** Whether it may be serving, so that a purge is not done without it. A new run checks in before it serves. */
export function mustHear(contact: Contact): boolean {
  return isReady(contact) || !contact.stopped;
}

/** What this replica believes about the others. It sends nothing; the exchange tells it what happened. */
export class Contacts {
  readonly all = new Map<string, Contact>();
  /** Called when a replica is given up for lost, perhaps with purges that nobody else has. */
  onLost: (name: string) => void = () => {};
  /** New contacts are `awaited` until this run has once been up to date. */
  isFounding = true;
  maxDelayMs = 0;
  readonly #steadyMs: () => number;
  #company: { list: Companion[]; digest: string } | undefined;

  constructor(steadyMs: () => number) {
    this.#steadyMs = steadyMs;
  }

  /** The runs that may hold a lease from this one, and a digest of them with `ownRun`. */
  company(ownRun: string): { list: Companion[]; digest: string } {
    if (this.#company) return this.#company;
    const list = [...this.all.values()].flatMap(({ known, cleared }) => (known && !cleared ? [known] : []));
    return (this.#company = { list, digest: digestOf([ownRun, ...list.map(({ run }) => run)].sort().join()) });
  }

  /** The time up to which every purge is known. Infinity when nobody else can take one. */
  heardMs(): number {
    let heardMs = Infinity;
    for (const contact of this.all.values()) {
      if (bindsLease(contact)) heardMs = Math.min(heardMs, contact.awaited ? -Infinity : contact.heardMs);
    }
    return heardMs;
  }

  /** Takes the other members, and gives those that are worth asking at once. */
  list(members: Member[]): Contact[] {
    const names = new Set(members.map(({ name }) => name));
    for (const contact of this.all.values()) if (!names.has(contact.name)) contact.listed = undefined;
    return members.flatMap((member) => {
      const contact = this.#open(member.name, member.peer);
      const before = contact.listed;
      contact.listed = member;
      if (before?.peer === member.peer && before.state === member.state) return [];
      if (before?.peer !== member.peer) contact.address = member.peer;
      if (isReady(contact) && !contact.stopped) this.#setCleared(contact, false);
      return [contact];
    });
  }

  /** A replica that may have taken purges while this one was not running. */
  owe(companion: Companion): Contact {
    const contact = this.#open(companion.name, companion.address);
    Object.assign(contact, { known: companion, heardMs: -Infinity, awaited: true });
    this.#setCleared(contact, false);
    return contact;
  }

  /** Word of a run from a third party. Gives the contact if this is news. */
  rumour({ name, address, run, startedMs }: Companion): Contact | undefined {
    const contact = this.#open(name, address);
    if (contact.rumoured === run || (contact.known && contact.known.startedMs >= startedMs)) return undefined;
    if (contact.stopped || !contact.listed) contact.address = address;
    contact.rumoured = run;
    this.#revive(contact);
    return contact;
  }

  /** A message has come. Undefined if it is from a run that is over. */
  greet(from: Identity): Contact | undefined {
    const contact = this.#open(from.name, from.address);
    const { known } = contact;
    if (known?.run === from.run) {
      if (contact.stopped && known.state === "leaving") return undefined;
      if (known.state === "leaving") from = known as Identity;
    } else {
      // Silence is allowed to overrule the start times, since a clock can step back.
      if (known?.state && known.startedMs > from.startedMs && !isSilent(contact)) return undefined;
      if (known && !contact.cleared && known.lineage !== from.lineage && !this.#isInTouch(contact))
        this.onLost(from.name);
      if (!contact.listed) contact.address = from.address;
      Object.assign(contact, { acked: undefined, pushing: false });
      this.#company = undefined;
    }
    contact.known = from;
    this.#revive(contact);
    this.#setCleared(contact, false);
    return contact;
  }

  /** Its process has ended. `isWhole` says that it gave all its purges first. */
  stop(contact: Contact, isWhole: boolean): void {
    contact.stopped = true;
    if (isWhole || this.#isInTouch(contact)) this.#setCleared(contact, true);
  }

  /** Counts a beat, and lets go of those that have been silent too long and that the list does not vouch for. */
  beat(): void {
    const nowMs = this.#steadyMs();
    for (const contact of this.all.values()) {
      const isOverdue = ++contact.silentBeats * beatMs(this.maxDelayMs) > this.maxDelayMs;
      if (isReady(contact)) {
        if (isOverdue) this.#setCleared(contact, false);
        continue;
      }
      if (isOverdue && !contact.cleared) {
        this.#setCleared(contact, true);
        this.onLost(contact.name);
      }
      if (!contact.cleared) continue;
      contact.heardMs = nowMs;
      if (!contact.listed && (contact.stopped || isOverdue)) this.all.delete(contact.name);
    }
  }

  /** A replica answers a purge without this one only after its patience has run out, which it has had no time to do. */
  #isInTouch({ heardMs }: Contact): boolean {
    return this.#steadyMs() - heardMs < PATIENCE_BEATS * beatMs(this.maxDelayMs);
  }

  #revive(contact: Contact): void {
    contact.stopped = false;
    contact.silentBeats = 0;
    contact.signs++;
  }

  #setCleared(contact: Contact, cleared: boolean): void {
    if (contact.cleared !== cleared) this.#company = undefined;
    contact.cleared = cleared;
  }

  #open(name: string, address: string): Contact {
    const contact = this.all.get(name) ?? {
      name,
      address,
      listed: undefined,
      known: undefined,
      rumoured: undefined,
      heardMs: this.#steadyMs(),
      met: false,
      awaited: this.isFounding,
      stopped: false,
      cleared: true,
      silentBeats: 0,
      signs: 0,
      acked: undefined,
      pushing: false,
    };
    this.all.set(name, contact);
    return contact;
  }
}
