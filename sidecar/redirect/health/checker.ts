import { once } from "node:events";
import type { TargetReport } from "../../../crds/redirector/report.ts";
import type { ResolvedTarget } from "../../../crds/redirector/targets.ts";
import { parseAddress } from "../../http/address.ts";
import { probeAddress, type ProbeResult } from "../../upstream/probe.ts";
import { systemResolver } from "../../upstream/resolver.ts";
import type { HealthCheckPlan } from "./plan.ts";

export type TargetHealth = Pick<TargetReport, "health" | "message" | "addresses">;
type AddressState = Omit<TargetHealth, "addresses"> & { failuresInARow: number; unroutable: boolean };

const MAX_ADDRESSES = 16;

/** An address that has never answered is down at its first failure; one that has, at its `failures`th in a row. */
function nextAddressState(before: AddressState | undefined, result: ProbeResult, failures: number): AddressState {
  if (result.outcome === "alive") return { health: "Up", failuresInARow: 0, unroutable: false };
  const failuresInARow = (before?.failuresInARow ?? 0) + 1;
  if (before?.health === "Up" && failuresInARow < failures) return { ...before, failuresInARow };
  return { health: "Down", message: result.message, failuresInARow, unroutable: result.outcome === "unroutable" };
}

/** The health of one target and of each of its addresses. It is kept through edits. */
export class TargetChecker {
  spec: ResolvedTarget;
  plan: HealthCheckPlan;
  /** The health that was last reported, as JSON, to tell a change by. */
  reported: string | undefined;
  readonly counts = { success: 0, failure: 0 };
  readonly #states = new Map<string, AddressState>();
  #resolved: { name: string; addresses: string[]; fault?: string } | undefined;
  #lookingUp: Promise<void> | undefined;

  constructor(spec: ResolvedTarget, plan: HealthCheckPlan) {
    this.spec = spec;
    this.plan = plan;
  }

  get #probed(): string[] {
    const { probed } = this.plan;
    if (typeof probed !== "string") return probed;
    return this.#resolved?.name === probed ? this.#resolved.addresses : [];
  }

  /** The last good addresses stay in use while the name does not resolve. */
  async #lookUp(name: string): Promise<void> {
    try {
      const found = (await systemResolver(name)).map((address) => parseAddress(address)!.text);
      this.#resolved = { name, addresses: [...new Set(found)].sort().slice(0, MAX_ADDRESSES) };
    } catch (error) {
      const fault = `${name} does not resolve (${(error as NodeJS.ErrnoException).code})`;
      this.#resolved = { name, addresses: this.#resolved?.name === name ? this.#resolved.addresses : [], fault };
    } finally {
      this.#lookingUp = undefined;
    }
  }

  /** Refreshes the addresses of a name, and waits for them only if there are none to go on with. */
  async resolve(deadline: AbortSignal): Promise<void> {
    const { probed } = this.plan;
    if (typeof probed !== "string") return;
    // A look-up cannot be cancelled, so at most one is ever under way.
    this.#lookingUp ??= this.#lookUp(probed);
    if (this.#probed.length === 0) await Promise.race([this.#lookingUp, once(deadline, "abort")]);
  }

  /** Sends a heartbeat to each address, and calls `onResult` after each. */
  async check(failures: number, deadline: AbortSignal, stop: AbortSignal, onResult: () => void): Promise<void> {
    await this.resolve(deadline);
    if (stop.aborted) return;
    const addresses = this.#probed;
    for (const address of this.#states.keys()) if (!addresses.includes(address)) this.#states.delete(address);
    const probing = addresses.map(async (address) => {
      const result = await probeAddress(address, this.plan.probe, deadline);
      if (stop.aborted) return;
      this.counts[result.outcome === "alive" ? "success" : "failure"]++;
      this.#states.set(address, nextAddressState(this.#states.get(address), result, failures));
      onResult();
    });
    await Promise.all(probing);
  }

  #overall(): Omit<TargetHealth, "addresses"> {
    const { probed } = this.plan;
    const states = this.#probed.map((address) => this.#states.get(address));
    if (states.length === 0) {
      if (typeof probed !== "string") return { health: "Down", message: "the site has no address yet" };
      return this.#resolved?.name === probed
        ? { health: "Down", message: this.#resolved.fault }
        : { health: "Unknown" };
    }
    if (states.some((one) => one?.health === "Up")) return { health: "Up" };
    if (states.includes(undefined)) return { health: "Unknown" };
    return { health: "Down", message: (states.find((one) => !one?.unroutable) ?? states[0])?.message };
  }

  health(): TargetHealth {
    const overall = this.#overall();
    const addresses = (this.plan.listed ?? this.#probed).map((address): TargetHealth["addresses"][number] => {
      const own = this.#states.get(address);
      // An address that cannot be probed from here, such as IPv6 from many clusters, takes the target's health.
      if (own?.unroutable || !this.#probed.includes(address)) return { address, ...overall };
      return { address, health: own?.health ?? "Unknown", ...(own?.message !== undefined && { message: own.message }) };
    });
    return { ...overall, addresses };
  }
}
