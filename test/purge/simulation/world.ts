import type { Member } from "../../../sidecar/runtime/host/host.ts";
import type { LogLimits } from "../../../sidecar/purge/log/log.ts";
import { encodeEnvelope, encodeSyncRequest, encodeSyncResponse } from "../../../sidecar/purge/sync/codec.ts";
import type { Envelope, SyncRequest } from "../../../sidecar/purge/sync/messages.ts";
import { HOME } from "../../../sidecar/purge/sync/sites.ts";
import { Pod, type Process } from "./pod.ts";

export interface Settings {
  maxDelayMs: number;
  /** By name, with whether each takes purges. */
  remotes?: Record<string, boolean>;
  limits?: LogLimits;
  batchBytes?: number;
  /** Alters each process as it starts. */
  injectBug?(proc: Process): void;
  /** Sees each message that is sent, as it would be on the wire. */
  tap?(message: object): void;
}

/** Time, chance, the network and the member list. The seed decides everything that happens. */
export class World {
  nowMs = 0;
  readonly settings: Settings;
  readonly pods: Pod[] = [];
  readonly story: string[] = [];
  network = { loss: 0, repeats: 0, delayMs: 2, listDelayMs: 5 };
  /** `from>to`, by the names of pods or of sites. */
  readonly cuts = new Set<string>();
  isApiDown = false;
  #state: number;
  /** The latest first. */
  readonly #events: { atMs: number; act: () => void }[] = [];
  #listVersion = 0;
  #podsMade = 0;

  constructor(seed: number, settings: Settings) {
    this.#state = Math.imul(seed, 0x9e3779b1) | 1;
    this.settings = settings;
  }

  /** Xorshift, from 0 up to 1. */
  random() {
    this.#state ^= this.#state << 13;
    this.#state ^= this.#state >>> 17;
    this.#state ^= this.#state << 5;
    return (this.#state >>> 0) / 2 ** 32;
  }

  chance = (odds: number) => this.random() < odds;
  pick = <T>(choices: readonly T[]) => choices[Math.floor(this.random() * choices.length)];
  /** Mostly short, sometimes near the limit. */
  upTo = (limitMs: number) => this.random() ** 3 * limitMs;
  trace = (what: string) => void this.story.push(`${Math.round(this.nowMs)} ${what}`);

  after(delayMs: number, act: () => void) {
    const atMs = this.nowMs + delayMs;
    let [low, high] = [0, this.#events.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.#events[middle].atMs > atMs) low = middle + 1;
      else high = middle;
    }
    this.#events.splice(low, 0, { atMs, act });
  }

  pass(durationMs: number) {
    const endMs = this.nowMs + durationMs;
    while (this.#events.at(-1)?.atMs <= endMs) {
      const { atMs, act } = this.#events.pop();
      this.nowMs = atMs;
      act();
    }
    this.nowMs = endMs;
  }

  addPod(site = HOME) {
    const pod = new Pod(this, `pod-${this.#podsMade++}`, site);
    this.pods.push(pod);
    this.list(pod, "starting");
    pod.start();
    return pod;
  }

  list(pod: Pod, state: Member["state"] | undefined) {
    pod.listedAs = state;
    this.trace(`${pod.name} is listed as ${state}`);
    this.publish();
  }

  /** Each replica learns of the list in its own time, and never goes back to an older one. */
  publish() {
    if (this.isApiDown) return;
    const version = ++this.#listVersion;
    for (const { proc, site } of this.pods) {
      const listed = this.pods.filter((pod) => pod.listedAs && pod.site === site);
      const members = listed.map(({ name, listedAs }) => ({ name, peer: name, state: listedAs }));
      proc?.after(this.upTo(this.network.listDelayMs), () => proc.see(version, members));
    }
  }

  send(from: Process, address: string, request: SyncRequest, onRefused: () => void) {
    const pod = this.pods.find(({ name }) => name === address);
    this.settings.tap?.(encodeSyncRequest(request));
    this.deliver(from.pod, pod, () => {
      const { proc } = pod;
      // A pod that has been deleted has no address left to refuse from.
      if (!proc) return pod.listedAs && this.deliver(pod, from.pod, () => from.act(onRefused));
      proc.act(() => {
        const response = proc.sync.handleRequest(request);
        if (!response) return;
        this.settings.tap?.(encodeSyncResponse(response));
        this.deliver(pod, from.pod, () => from.act(() => from.sync.handleResponse(response)));
      });
    });
  }

  relay({ pod: from }: Process, address: string, envelope: Envelope) {
    const pod = this.pods.find(({ name }) => name === address);
    this.settings.tap?.(encodeEnvelope(envelope));
    this.deliver(from, pod, () => pod.proc?.act(() => pod.proc.router.handleRelayed(envelope, from.name)));
  }

  isCut(from: Pod, to: Pod) {
    return this.cuts.has(`${from.name}>${to.name}`) || this.cuts.has(`${from.site}>${to.site}`);
  }

  deliver(from: Pod, to: Pod, arrive: () => void) {
    const { loss, repeats, delayMs } = this.network;
    if (this.isCut(from, to) || this.chance(loss)) return;
    this.after(0.1 + this.upTo(delayMs), arrive);
    if (this.chance(repeats)) this.after(this.upTo(4 * delayMs), arrive);
  }
}
