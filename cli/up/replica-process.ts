import { type ChildProcess, fork } from "node:child_process";
import { extname, join } from "node:path";
import type { ReplicaReport } from "../../crds/rendered.ts";
import {
  type ReplicaMessage,
  type RunnerMessage,
  type ReplicaPlacement,
  PLACEMENT_VARIABLE,
} from "../../sidecar/runtime/host/local.ts";

const COMMAND = join(import.meta.dirname, `../main${extname(import.meta.filename)}`);
const STOP_TIMEOUT_MS = 30_000;
const PROBE_PERIOD_MS = 1000;
/** Probes are counted, not timed, so that suspending the runner does not mark replicas unresponsive. */
const MAX_MISSED_PROBES = 10;

export interface ProcessOptions {
  placement: ReplicaPlacement;
  environment: NodeJS.ProcessEnv;
  /** The descriptor that gets the access log. */
  stdout: 1 | 2;
  onListening(): void;
  onReport(report: ReplicaReport): void;
  onChange(): void;
  /** `failed`: it exited with an error or did not start, as opposed to being killed. */
  onExit(how: string, failed: boolean): void;
}

/** One process of a replica, and the channel to it. */
export class ReplicaProcess {
  readonly #child: ChildProcess;
  readonly #options: ProcessOptions;
  #listening = false;
  #pendingOrders = 0;
  #missedProbes = 0;
  #ended = false;
  report: ReplicaReport | undefined;
  readyAtMs: number | undefined;

  constructor(options: ProcessOptions) {
    this.#options = options;
    // In a session of its own, a replica gets no Ctrl-C from the terminal, and so stops only when it is told to.
    this.#child = fork(COMMAND, ["sidecar"], {
      detached: true,
      // Run from its sources, a replica strips the types from the status page, which Node would remark on in the log.
      execArgv: ["--disable-warning=ExperimentalWarning"],
      env: { ...options.environment, [PLACEMENT_VARIABLE]: JSON.stringify(options.placement) },
      stdio: ["ignore", options.stdout, 2, "ipc"],
    });
    const probing = setInterval(() => this.#probe(), PROBE_PERIOD_MS);
    const end = (how: string, failed: boolean): void => {
      this.#ended = true;
      clearInterval(probing);
      options.onExit(how, failed);
    };
    this.#child.on("message", (notice: ReplicaMessage) => this.#ended || this.#onMessage(notice));
    this.#child.on("error", ({ message }) => this.pid === undefined && end(`could not start (${message})`, true));
    this.#child.on("exit", (code, signal) => end(signal ? `was ended by ${signal}` : `exited with ${code}`, !!code));
  }

  get pid(): number | undefined {
    return this.#child.pid;
  }

  /** It runs but does not answer, like a pod that fails its readiness probe. */
  get unresponsive(): boolean {
    return this.#missedProbes >= MAX_MISSED_PROBES;
  }

  /** It has acknowledged every message. */
  get upToDate(): boolean {
    return this.#pendingOrders === 0;
  }

  /** Before it listens, messages are dropped: `onListening` is the time to send the current ones. */
  send(message: RunnerMessage): void {
    if (!this.#listening) return;
    if (message.type !== "probe") this.#pendingOrders++;
    // Sending fails only when the process is ending, which `exit` deals with.
    this.#child.send(message, () => {});
  }

  /** Lets it finish its requests and hand its entries over, for a bounded time. */
  terminate(): void {
    if (this.#child.killed) return;
    this.#child.kill("SIGTERM");
    this.#child.kill("SIGCONT");
    setTimeout(() => this.kill(), STOP_TIMEOUT_MS).unref();
  }

  kill(): void {
    this.#child.kill("SIGKILL");
  }

  #probe(): void {
    if (!this.#listening) return;
    if (this.#missedProbes++ === 0) this.send({ type: "probe" });
    if (this.#missedProbes === MAX_MISSED_PROBES) this.#options.onChange();
  }

  #onMessage(notice: ReplicaMessage): void {
    if (notice.type === "listening") {
      this.#listening = true;
      this.#options.onListening();
    } else if (notice.type === "report") {
      this.report = notice.report;
      if (notice.report.ready) this.readyAtMs ??= performance.now();
      this.#options.onReport(notice.report);
    } else if (notice.order === "probe") {
      const wasUnresponsive = this.unresponsive;
      this.#missedProbes = 0;
      if (!wasUnresponsive) return;
    } else {
      this.#pendingOrders--;
    }
    this.#options.onChange();
  }
}
