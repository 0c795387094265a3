import { setMaxListeners } from "node:events";
import { createSecureContext } from "node:tls";
import type { Logger } from "pino";
import { durationMs } from "../../../crds/fields/units.ts";
import type { ResolvedTarget } from "../../../crds/redirector/targets.ts";
import type { Bundle, RedirectorConfig } from "../../../crds/rendered.ts";
import type { Component, PreparedChange } from "../../runtime/component.ts";
import { startDeadline } from "../../runtime/wait.ts";
import { TargetChecker, type TargetHealth } from "./checker.ts";
import { planHealthCheck } from "./plan.ts";

export type CheckedTarget = TargetHealth & { spec: ResolvedTarget };

/** No target can have this name. */
export const FALLBACK_NAME = "(fallback)";

const MAX_TIMEOUT_MS = 10_000;

/** Probes every target at each interval. */
export class Heartbeats implements Component<RedirectorConfig> {
  /** Incremented whenever the health or the addresses of a target change. */
  version = 0;
  /** Resolves when the latest round of heartbeats has ended. */
  round = Promise.resolve();
  readonly #log: Logger;
  #checkers = new Map<string, TargetChecker>();
  #fallback: TargetChecker | undefined;
  /** An edit restarts the rounds only if it changes `key`. */
  #schedule = { intervalMs: 0, failures: 0, key: "" };
  #timer: NodeJS.Timeout | undefined;
  #stop = new AbortController();

  constructor(log: Logger) {
    this.#log = log;
  }

  prepare({ config: { redirector }, secrets }: Bundle<RedirectorConfig>): PreparedChange {
    const { targets, heartbeat, hosts } = redirector;
    const ref = heartbeat.tls?.caSecretRef;
    const ca = ref && secrets.values[ref.name]?.[ref.key];
    const tls = { context: createSecureContext({ ca }), verify: !heartbeat.tls?.insecureSkipVerify };
    const fallback = redirector.fallback && { name: FALLBACK_NAME, weight: 1, disabled: false, ...redirector.fallback };
    const plans = [...targets, ...(fallback ? [fallback] : [])].map((spec) => planHealthCheck(spec, redirector, tls));
    const key = JSON.stringify([targets.map(({ name }) => name), plans, heartbeat, hosts[0], ca]);
    const checkerFor = (spec: ResolvedTarget, i: number, kept: TargetChecker | undefined): TargetChecker =>
      kept ? Object.assign(kept, { spec, plan: plans[i]! }) : new TargetChecker(spec, plans[i]!);
    return {
      commit: () => {
        const kept = this.#checkers;
        this.#checkers = new Map(targets.map((spec, i) => [spec.name, checkerFor(spec, i, kept.get(spec.name))]));
        this.#fallback = fallback && checkerFor(fallback, targets.length, this.#fallback);
        if (key === this.#schedule.key) return;
        this.#schedule = { intervalMs: durationMs(heartbeat.interval), failures: heartbeat.failures, key };
        this.#halt();
        this.#stop = new AbortController();
        this.#timer = setInterval(() => this.sendRound(), this.#schedule.intervalMs);
        void this.sendRound();
      },
    };
  }

  sendRound(): Promise<void> {
    const { intervalMs, failures } = this.#schedule;
    const stop = this.#stop.signal;
    // The deadline falls before the next round. It is never cleared, since it also ends bodies that are still arriving.
    const deadline = startDeadline(Math.min(intervalMs * 0.75, MAX_TIMEOUT_MS), stop).signal;
    setMaxListeners(0, stop, deadline);

    const checks = [...this.#checkers].map(async ([name, checker]) => {
      await checker.check(failures, deadline, stop, () => this.#reportChange(name));
      this.#reportChange(name);
    });
    const fallback = this.#fallback;
    if (fallback && !fallback.plan.listed) {
      checks.push(fallback.resolve(deadline).then(() => void this.#noteChange(fallback, this.fallback())));
    }
    return (this.round = Promise.all(checks).then(() => {}));
  }

  /** Says whether `state` differs from the last one for that checker, and if so increments the version. */
  #noteChange(checker: TargetChecker, state: unknown): boolean {
    const json = JSON.stringify(state);
    if (json === checker.reported) return false;
    checker.reported = json;
    this.version++;
    return true;
  }

  #reportChange(name: string): void {
    const checker = this.#checkers.get(name);
    if (!checker) return;
    const now = checker.health();
    if (!this.#noteChange(checker, [now.health, now.addresses.map(({ address, health }) => [address, health])])) return;
    const isHealthy = [now, ...now.addresses].every(({ health }) => health !== "Down");
    this.#log[isHealthy ? "info" : "warn"]({ target: name, ...now }, "target health changed");
  }

  targets(): CheckedTarget[] {
    return [...this.#checkers.values()].map((checker) => ({ spec: checker.spec, ...checker.health() }));
  }

  /** The fallback gets no heartbeats, since there is nowhere to go after it. */
  fallback(): CheckedTarget | undefined {
    return this.#fallback && { spec: this.#fallback.spec, ...this.#fallback.health() };
  }

  counts(): [name: string, counts: TargetChecker["counts"]][] {
    return [...this.#checkers].map(([name, { counts }]) => [name, counts]);
  }

  #halt(): void {
    clearInterval(this.#timer);
    this.#stop.abort();
  }

  async close(): Promise<void> {
    this.#halt();
    await this.round;
  }
}
