import { setMaxListeners } from "node:events";
import { createSecureContext } from "node:tls";
import type { Logger } from "pino";
import { durationMs } from "../../../crds/fields/units.ts";
import type { ResolvedTarget } from "../../../crds/redirector/targets.ts";
import type { Bundle, RedirectorConfig } from "../../../crds/rendered.ts";
import type { Component, PreparedChange } from "../../runtime/component.ts";
import { planWatch } from "./plan.ts";
import { type TargetHealth, TargetWatch } from "./watch.ts";

export type WatchedTarget = TargetHealth & { spec: ResolvedTarget };

/** No target can have this name. */
export const FALLBACK = "(fallback)";

const MAX_TIMEOUT_MS = 10_000;

/** Probes every target at each beat, and says when what it knows has changed. */
export class Heartbeats implements Component<RedirectorConfig> {
  readonly #log: Logger;
  readonly #changed: () => void;
  #watches = new Map<string, { spec: ResolvedTarget; watch: TargetWatch; told?: string }>();
  #fallback: { spec: ResolvedTarget; watch: TargetWatch } | undefined;
  #rhythm = { intervalMs: 0, failures: 0, key: "" };
  #timer: NodeJS.Timeout | undefined;
  #stop = new AbortController();
  /** The latest beat. */
  beating = Promise.resolve();

  constructor(log: Logger, changed: () => void) {
    this.#log = log;
    this.#changed = changed;
  }

  prepare({ config: { redirector }, secrets }: Bundle<RedirectorConfig>): PreparedChange {
    const { targets, fallback, heartbeat, hosts } = redirector;
    const ref = heartbeat.tls?.caSecretRef;
    const ca = ref && secrets.values[ref.name]?.[ref.key];
    const tls = { context: createSecureContext({ ca }), verify: !heartbeat.tls?.insecureSkipVerify };
    const spare = fallback && { name: FALLBACK, weight: 1, disabled: false, ...fallback };
    const plans = [...targets, ...(spare ? [spare] : [])].map((spec) => planWatch(spec, redirector, tls));
    const key = JSON.stringify([targets.map(({ name }) => name), plans, heartbeat, hosts[0], ca]);
    const watched = (
      spec: ResolvedTarget,
      i: number,
      kept?: { watch: TargetWatch },
    ): { spec: ResolvedTarget; watch: TargetWatch } => ({
      ...kept,
      spec,
      watch: Object.assign(kept?.watch ?? new TargetWatch(plans[i]!), { plan: plans[i]! }),
    });
    return {
      commit: () => {
        this.#watches = new Map(targets.map((spec, i) => [spec.name, watched(spec, i, this.#watches.get(spec.name))]));
        this.#fallback = spare && watched(spare, targets.length, this.#fallback);
        if (key === this.#rhythm.key) return;
        this.#rhythm = { intervalMs: durationMs(heartbeat.interval), failures: heartbeat.failures, key };
        this.#halt();
        this.#stop = new AbortController();
        this.#timer = setInterval(() => this.beat(), this.#rhythm.intervalMs);
        void this.beat();
      },
    };
  }

  beat(): Promise<void> {
    const { intervalMs, failures } = this.#rhythm;
    const stop = this.#stop.signal;
    const over = new AbortController();
    const end = (): void => {
      clearTimeout(timer);
      stop.removeEventListener("abort", end);
      over.abort();
    };
    // The verdict comes before the next beat, and the deadline also ends bodies that are still arriving.
    const timer = setTimeout(end, Math.min(intervalMs * 0.75, MAX_TIMEOUT_MS));
    setMaxListeners(0, stop, over.signal);
    stop.addEventListener("abort", end);

    const beats = [...this.#watches].map(async ([name, { watch }]) => {
      await watch.beat(failures, over.signal, stop, () => this.#tell(name));
      this.#tell(name);
    });
    const spare = this.#fallback?.watch;
    if (spare && !spare.plan.listed) beats.push(spare.resolve(over.signal).then(() => this.#tellOfFallback()));
    return (this.beating = Promise.all(beats).then(() => {}));
  }

  #tell(name: string): void {
    const known = this.#watches.get(name);
    if (!known) return;
    const now = known.watch.health();
    const told = JSON.stringify([now.health, now.addresses.map(({ address, health }) => [address, health])]);
    if (told === known.told) return;
    known.told = told;
    const isSound = [now, ...now.addresses].every(({ health }) => health !== "Down");
    this.#log[isSound ? "info" : "warn"]({ target: name, ...now }, "target health changed");
    this.#changed();
  }

  #toldOfFallback = "";
  #tellOfFallback(): void {
    const before = this.#toldOfFallback;
    this.#toldOfFallback = JSON.stringify(this.fallback());
    if (this.#toldOfFallback !== before) this.#changed();
  }

  targets(): WatchedTarget[] {
    return [...this.#watches.values()].map(({ spec, watch }) => ({ spec, ...watch.health() }));
  }

  /** It gets no heartbeats, since there is nowhere to go after it. */
  fallback(): WatchedTarget | undefined {
    return this.#fallback && { spec: this.#fallback.spec, ...this.#fallback.watch.health() };
  }

  counts(): [name: string, counts: TargetWatch["counts"]][] {
    return [...this.#watches].map(([name, { watch }]) => [name, watch.counts]);
  }

  #halt(): void {
    clearInterval(this.#timer);
    this.#stop.abort();
  }

  async close(): Promise<void> {
    this.#halt();
    await this.beating;
  }
}
