import { mkdirSync } from "node:fs";
import type { Bundle, ReplicaReport } from "../../crds/rendered.ts";
import { splitEndpoint } from "../../crds/shared/address.ts";
import type { Member } from "../../sidecar/runtime/host/host.ts";
import { LOCAL_PROTOCOL_VERSION, type ReplicaPlacement } from "../../sidecar/runtime/host/local.ts";
import { dialable, tryBind } from "./ports.ts";
import { type ProcessOptions, ReplicaProcess } from "./replica-process.ts";

/** A replica that has served this long is not in a crash loop. */
const STEADY_AFTER_MS = 10_000;

export function restartDelayMs(failures: number): number {
  return failures === 0 ? 0 : Math.min(100 * 2 ** (failures - 1), 10_000);
}

export interface LocalReplicaOptions extends Pick<ProcessOptions, "environment" | "stdout" | "onChange"> {
  placement: Omit<ReplicaPlacement, "version" | "formerPorts">;
  warn(message: string): void;
}

/** One replica under `up`. Its process is restarted whenever it ends. */
export class LocalReplica {
  readonly name: string;
  readonly #options: LocalReplicaOptions;
  #bundle: Bundle;
  #declaredPorts: number[] = [];
  #members: Member[] = [];
  #restart: NodeJS.Timeout | undefined;
  #failures = 0;
  #formerPorts: Record<string, number> = {};
  process: ReplicaProcess | undefined;
  /** It counts as leaving, and is never started again. */
  retired = false;
  /** Why it cannot run its bundle. */
  rejection: string | undefined;
  /** Where it listened when it was last ready. */
  listeners: Record<string, string> = {};

  constructor(options: LocalReplicaOptions, bundle: Bundle) {
    this.name = options.placement.replica;
    this.#options = options;
    this.#bundle = bundle;
    this.#startAfter(0);
  }

  /** Whether it serves its bundle and has the pool's current members. An unresponsive one need not have them. */
  get settled(): boolean {
    const { report, upToDate, unresponsive } = this.process ?? {};
    return (
      !this.retired && !!report?.ready && report.serial === this.#bundle.config.serial && !!(upToDate || unresponsive)
    );
  }

  get member(): Member | undefined {
    const { report, readyAtMs, unresponsive } = this.process ?? {};
    if (!report?.peer) return undefined;
    const leaving = this.retired || (!report.ready && readyAtMs !== undefined);
    const state = leaving ? "leaving" : report.ready && !unresponsive ? "ready" : "starting";
    return { name: this.name, peer: dialable(report.peer), state };
  }

  setBundle(bundle: Bundle, declaredPorts: number[]): void {
    this.#declaredPorts = declaredPorts;
    if (bundle.config.serial === this.#bundle.config.serial) return;
    this.#bundle = bundle;
    this.rejection = undefined;
    this.#failures = 0;
    this.process?.send({ type: "bundle", bundle });
    if (this.#restart) this.#startAfter(0);
  }

  setMembers(members: Member[]): void {
    if (JSON.stringify(members) === JSON.stringify(this.#members)) return;
    this.#members = members;
    this.process?.send({ type: "members", members });
  }

  retire(): void {
    this.retired = true;
    clearTimeout(this.#restart);
  }

  #startAfter(delayMs: number): void {
    clearTimeout(this.#restart);
    this.#restart = setTimeout(() => {
      this.#restart = undefined;
      this.#start().catch((error: Error) => this.#onExit(`could not start (${error.message})`, true));
    }, delayMs);
  }

  async #start(): Promise<void> {
    const { placement, warn } = this.#options;
    for (const [listener, port] of Object.entries(this.#formerPorts)) {
      if (!(await tryBind(placement.bindAddress, { protocol: "TCP", port }))) continue;
      warn(`${this.name} takes a new port for ${listener}, since ${port} is now in use`);
      delete this.#formerPorts[listener];
    }
    if (this.retired) return;
    mkdirSync(placement.dataDir, { recursive: true, mode: 0o700 });
    this.process = new ReplicaProcess({
      ...this.#options,
      placement: { version: LOCAL_PROTOCOL_VERSION, ...placement, formerPorts: this.#formerPorts },
      onListening: () => {
        this.process?.send({ type: "members", members: this.#members });
        this.process?.send({ type: "bundle", bundle: this.#bundle });
      },
      onReport: (report) => this.#onReport(report),
      onExit: (how, failed) => this.#onExit(how, failed),
    });
  }

  #onReport({ ready, rejected, listeners, admin, peer = ":0" }: ReplicaReport): void {
    this.rejection = rejected?.serial === this.#bundle.config.serial ? rejected.message : undefined;
    if (ready) {
      this.listeners = listeners;
      const ports = Object.entries({ ...listeners, admin, peer }).map(
        ([name, at]) => [name, splitEndpoint(at).port] as const,
      );
      this.#formerPorts = Object.fromEntries(ports.filter(([, port]) => port && !this.#declaredPorts.includes(port)));
    } else if (this.rejection && this.process?.readyAtMs === undefined) {
      // What kept it from starting, such as a port in use, may be gone by the next try.
      this.process?.kill();
    }
  }

  #onExit(how: string, failed: boolean): void {
    const { readyAtMs, report } = this.process ?? {};
    this.process = undefined;
    if (!this.retired) {
      const served = readyAtMs !== undefined;
      const wasHealthy = served && (!report?.ready || performance.now() - readyAtMs > STEADY_AFTER_MS);
      this.#failures = wasHealthy ? 0 : this.#failures + 1;
      const delayMs = restartDelayMs(this.#failures);
      const cause = !served && report?.rejected ? `cannot start (${report.rejected.message})` : how;
      this.#options.warn(`${this.name} ${cause}; starting it again${delayMs < 1000 ? "" : ` in ${delayMs / 1000} s`}`);
      if (failed && !served) this.rejection ??= `${this.name} ${how} before it was ready; its log says why`;
      this.#startAfter(delayMs);
    }
    this.#options.onChange();
  }
}
