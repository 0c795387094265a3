import { createSecureContext } from "node:tls";
import type { RemoteSettings } from "../../../crds/site/replication.ts";
import type { HomeStatus } from "../../../crds/site/replication-status.ts";
import type { Context } from "../../runtime/component.ts";
import { pause } from "../../runtime/wait.ts";
import { probeAddress, type ProbePlan } from "../../upstream/probe.ts";

const INTERVAL_MS = 5000;
/** A failed probe is retried after this long, and it takes two failures in a row to mark the mirror as down. */
const RETRY_MS = 500;

interface ProbeState {
  target: string;
  status: HomeStatus;
  stop: AbortController;
  done?: Promise<void>;
}

function planOf(url: URL): ProbePlan {
  const isSecure = url.protocol === "https:";
  const tls = isSecure ? { context: createSecureContext(), verify: true } : undefined;
  const port = Number(url.port || (isSecure ? 443 : 80));
  return { port, host: url.host, path: url.pathname.replace(/\/?$/, "/"), proxyProtocol: false, tls };
}

/** Probes the remotes that have no link, for the home's status. A Redirector has heartbeats of its own. */
export class MirrorProber {
  readonly #context: Context;
  readonly #probes = new Map<string, ProbeState>();

  constructor(context: Context) {
    this.#context = context;
  }

  setMirrors(mirrors: RemoteSettings[]): void {
    const targetOf = ({ url, addresses }: RemoteSettings): string => `${url} ${addresses?.[0]}`;
    for (const [name, { target, stop }] of this.#probes) {
      if (mirrors.some((mirror) => mirror.name === name && targetOf(mirror) === target)) continue;
      stop.abort();
      this.#probes.delete(name);
    }
    for (const mirror of mirrors.filter(({ name }) => !this.#probes.has(name))) {
      const state: ProbeState = { target: targetOf(mirror), status: { state: "Unknown" }, stop: new AbortController() };
      state.done = this.#run(mirror, state);
      this.#probes.set(mirror.name, state);
    }
  }

  status(name: string): HomeStatus {
    return this.#probes.get(name)?.status ?? { state: "Unknown" };
  }

  async close(): Promise<void> {
    const running = Array.from(this.#probes.values(), ({ done }) => done);
    this.setMirrors([]);
    await Promise.all(running);
  }

  async #run({ url, addresses }: RemoteSettings, state: ProbeState): Promise<void> {
    const { signal } = state.stop;
    const parsed = new URL(url!);
    const [address, plan] = [addresses?.[0] ?? parsed.hostname.replace(/^\[|\]$/g, ""), planOf(parsed)];
    for (let failures = 0; !signal.aborted;) {
      const result = await probeAddress(address, plan, AbortSignal.any([signal, AbortSignal.timeout(INTERVAL_MS)]));
      if (result.outcome === "alive") {
        failures = 0;
        state.status = { state: "Up", lastSeen: new Date(this.#context.clock.nowMs()).toISOString() };
      } else if (++failures > 1) {
        state.status = { ...state.status, state: "Down", reason: "Unreachable", message: result.message };
      }
      await pause(failures === 1 ? RETRY_MS : INTERVAL_MS, signal);
    }
  }
}
