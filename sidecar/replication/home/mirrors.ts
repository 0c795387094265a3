import { setTimeout as sleep } from "node:timers/promises";
import { createSecureContext } from "node:tls";
import type { RemoteSettings } from "../../../crds/site/replication.ts";
import type { HomeStatus } from "../../../crds/site/replication-status.ts";
import type { Context } from "../../runtime/component.ts";
import { probeAddress, type ProbePlan } from "../../upstream/probe.ts";

const PAUSE_MS = 5000;
/** One failure is looked into at once, and two in a row count. */
const SECOND_LOOK_MS = 500;

interface Watch {
  place: string;
  sighting: HomeStatus;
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
  readonly #watches = new Map<string, Watch>();

  constructor(context: Context) {
    this.#context = context;
  }

  watch(mirrors: RemoteSettings[]): void {
    const placeOf = ({ url, addresses }: RemoteSettings): string => `${url} ${addresses?.[0]}`;
    for (const [name, { place, stop }] of this.#watches) {
      if (mirrors.some((mirror) => mirror.name === name && placeOf(mirror) === place)) continue;
      stop.abort();
      this.#watches.delete(name);
    }
    for (const mirror of mirrors.filter(({ name }) => !this.#watches.has(name))) {
      const watch: Watch = { place: placeOf(mirror), sighting: { state: "Unknown" }, stop: new AbortController() };
      watch.done = this.#run(mirror, watch);
      this.#watches.set(mirror.name, watch);
    }
  }

  sighting(name: string): HomeStatus {
    return this.#watches.get(name)?.sighting ?? { state: "Unknown" };
  }

  async close(): Promise<void> {
    const running = Array.from(this.#watches.values(), ({ done }) => done);
    this.watch([]);
    await Promise.all(running);
  }

  async #run({ url, addresses }: RemoteSettings, watch: Watch): Promise<void> {
    const { signal } = watch.stop;
    const parsed = new URL(url!);
    const [address, plan] = [addresses?.[0] ?? parsed.hostname.replace(/^\[|\]$/g, ""), planOf(parsed)];
    for (let failures = 0; !signal.aborted;) {
      const result = await probeAddress(address, plan, AbortSignal.any([signal, AbortSignal.timeout(PAUSE_MS)]));
      if (result.outcome === "alive") {
        failures = 0;
        watch.sighting = { state: "Up", lastSeen: new Date(this.#context.clock.nowMs()).toISOString() };
      } else if (++failures > 1) {
        watch.sighting = { ...watch.sighting, state: "Down", reason: "Unreachable", message: result.message };
      }
      await sleep(failures === 1 ? SECOND_LOOK_MS : PAUSE_MS, undefined, { signal }).catch(() => {});
    }
  }
}
