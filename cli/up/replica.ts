import { mkdirSync } from "node:fs";
import type { Bundle, ReplicaReport } from "../../crds/rendered.ts";
import type { Member } from "../../sidecar/runtime/host/host.ts";
import { LOCAL_PROTOCOL_VERSION, type ReplicaPlacement } from "../../sidecar/runtime/host/local.ts";
import { splitEndpoint } from "../../crds/shared/address.ts";
import { dialable } from "../endpoint.ts";
import { Life, type LifeOptions } from "./life.ts";
import { bindFault } from "./ports.ts";

/** A replica that has served this long is not in a crash loop. */
const STEADY_AFTER_MS = 10_000;

export function backoffMs(failures: number): number {
  return failures === 0 ? 0 : Math.min(100 * 2 ** (failures - 1), 10_000);
}

export interface ReplicaOptions extends Pick<LifeOptions, "environment" | "stdout" | "onChange"> {
  placement: Omit<ReplicaPlacement, "version" | "formerPorts">;
  warn(message: string): void;
}

/** One place in a pool, which is filled again whenever its process ends. */
export class Replica {
  readonly name: string;
  readonly #options: ReplicaOptions;
  #bundle: Bundle;
  #declaredPorts: number[] = [];
  #members: Member[] = [];
  #restart: NodeJS.Timeout | undefined;
  #failures = 0;
  #formerPorts: Record<string, number> = {};
  life: Life | undefined;
  /** It counts as leaving, and is never started again. */
  retired = false;
  /** Why it cannot run its bundle. */
  refusal: string | undefined;
  /** Where it listened when it was last ready. */
  listeners: Record<string, string> = {};

  constructor(options: ReplicaOptions, bundle: Bundle) {
    this.name = options.placement.replica;
    this.#options = options;
    this.#bundle = bundle;
    this.#startAfter(0);
  }

  /** It serves its bundle, and knows who else is in the pool, unless it has stopped listening. */
  get settled(): boolean {
    const { report, informed, silent } = this.life ?? {};
    return !this.retired && !!report?.ready && report.serial === this.#bundle.config.serial && !!(informed || silent);
  }

  get member(): Member | undefined {
    const { report, readyAtMs, silent } = this.life ?? {};
    if (!report?.peer) return undefined;
    const leaving = this.retired || (!report.ready && readyAtMs !== undefined);
    const state = leaving ? "leaving" : report.ready && !silent ? "ready" : "starting";
    return { name: this.name, peer: dialable(report.peer), state };
  }

  give(bundle: Bundle, declaredPorts: number[]): void {
    this.#declaredPorts = declaredPorts;
    if (bundle.config.serial === this.#bundle.config.serial) return;
    this.#bundle = bundle;
    this.refusal = undefined;
    this.#failures = 0;
    this.life?.order({ type: "bundle", bundle });
    if (this.#restart) this.#startAfter(0);
  }

  introduce(members: Member[]): void {
    if (JSON.stringify(members) === JSON.stringify(this.#members)) return;
    this.#members = members;
    this.life?.order({ type: "members", members });
  }

  retire(): void {
    this.retired = true;
    clearTimeout(this.#restart);
  }

  #startAfter(delayMs: number): void {
    clearTimeout(this.#restart);
    this.#restart = setTimeout(() => {
      this.#restart = undefined;
      this.#start().catch((error: Error) => this.#mourn(`could not start (${error.message})`, true));
    }, delayMs);
  }

  async #start(): Promise<void> {
    const { placement, warn } = this.#options;
    for (const [listener, port] of Object.entries(this.#formerPorts)) {
      if (!(await bindFault(placement.bindAddress, { protocol: "TCP", port }))) continue;
      warn(`${this.name} takes a new port for ${listener}, since ${port} is now in use`);
      delete this.#formerPorts[listener];
    }
    if (this.retired) return;
    mkdirSync(placement.dataDir, { recursive: true, mode: 0o700 });
    this.life = new Life({
      ...this.#options,
      placement: { version: LOCAL_PROTOCOL_VERSION, ...placement, formerPorts: this.#formerPorts },
      onListening: () => {
        this.life?.order({ type: "members", members: this.#members });
        this.life?.order({ type: "bundle", bundle: this.#bundle });
      },
      onReport: (report) => this.#take(report),
      onEnd: (how, failed) => this.#mourn(how, failed),
    });
  }

  #take({ ready, rejected, listeners, admin, peer = ":0" }: ReplicaReport): void {
    this.refusal = rejected?.serial === this.#bundle.config.serial ? rejected.message : undefined;
    if (ready) {
      this.listeners = listeners;
      const ports = Object.entries({ ...listeners, admin, peer }).map(
        ([name, at]) => [name, splitEndpoint(at).port] as const,
      );
      this.#formerPorts = Object.fromEntries(ports.filter(([, port]) => port && !this.#declaredPorts.includes(port)));
    } else if (this.refusal && this.life?.readyAtMs === undefined) {
      // What kept it from starting, such as a port in use, may be gone by the next try.
      this.life?.kill();
    }
  }

  #mourn(how: string, failed: boolean): void {
    const { readyAtMs, report } = this.life ?? {};
    this.life = undefined;
    if (!this.retired) {
      const served = readyAtMs !== undefined;
      const inGoodOrder = served && (!report?.ready || performance.now() - readyAtMs > STEADY_AFTER_MS);
      this.#failures = inGoodOrder ? 0 : this.#failures + 1;
      const delayMs = backoffMs(this.#failures);
      const cause = !served && report?.rejected ? `cannot start (${report.rejected.message})` : how;
      this.#options.warn(`${this.name} ${cause}; starting it again${delayMs < 1000 ? "" : ` in ${delayMs / 1000} s`}`);
      if (failed && !served) this.refusal ??= `${this.name} ${how} before it was ready; its log says why`;
      this.#startAfter(delayMs);
    }
    this.#options.onChange();
  }
}
