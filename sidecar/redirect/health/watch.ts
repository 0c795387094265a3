import { lookup } from "node:dns/promises";
import { once } from "node:events";
import type { TargetReport } from "../../../crds/redirector/report.ts";
import { parseAddress } from "../../http/address.ts";
import { probeAddress, type ProbeResult } from "../../upstream/probe.ts";
import type { WatchPlan } from "./plan.ts";

export type TargetHealth = Pick<TargetReport, "health" | "message" | "addresses">;
type Standing = Omit<TargetHealth, "addresses"> & { failuresInARow: number; unroutable: boolean };

const MAX_ADDRESSES = 16;

/** An address that has never answered is down at its first failure; one that has, at its `failures`th in a row. */
function standingAfter(before: Standing | undefined, result: ProbeResult, failures: number): Standing {
  if (result.outcome === "alive") return { health: "Up", failuresInARow: 0, unroutable: false };
  const failuresInARow = (before?.failuresInARow ?? 0) + 1;
  if (before?.health === "Up" && failuresInARow < failures) return { ...before, failuresInARow };
  return { health: "Down", message: result.message, failuresInARow, unroutable: result.outcome === "unroutable" };
}

/** What is known of one target. It outlives edits. */
export class TargetWatch {
  plan: WatchPlan;
  readonly counts = { success: 0, failure: 0 };
  readonly #standings = new Map<string, Standing>();
  #resolved: { name: string; addresses: string[]; fault?: string } | undefined;
  #lookingUp: Promise<void> | undefined;

  constructor(plan: WatchPlan) {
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
      const found = (await lookup(name, { all: true })).map(({ address }) => parseAddress(address)!.text);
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

  async beat(failures: number, deadline: AbortSignal, stop: AbortSignal, recorded: () => void): Promise<void> {
    await this.resolve(deadline);
    if (stop.aborted) return;
    const addresses = this.#probed;
    for (const address of this.#standings.keys()) if (!addresses.includes(address)) this.#standings.delete(address);
    const probing = addresses.map(async (address) => {
      const result = await probeAddress(address, this.plan.probe, deadline);
      if (stop.aborted) return;
      this.counts[result.outcome === "alive" ? "success" : "failure"]++;
      this.#standings.set(address, standingAfter(this.#standings.get(address), result, failures));
      recorded();
    });
    await Promise.all(probing);
  }

  #overall(): Omit<TargetHealth, "addresses"> {
    const { probed } = this.plan;
    const standings = this.#probed.map((address) => this.#standings.get(address));
    if (standings.length === 0) {
      if (typeof probed !== "string") return { health: "Down", message: "the site has no address yet" };
      return this.#resolved?.name === probed
        ? { health: "Down", message: this.#resolved.fault }
        : { health: "Unknown" };
    }
    if (standings.some((one) => one?.health === "Up")) return { health: "Up" };
    if (standings.includes(undefined)) return { health: "Unknown" };
    return { health: "Down", message: (standings.find((one) => !one?.unroutable) ?? standings[0])?.message };
  }

  health(): TargetHealth {
    const overall = this.#overall();
    const addresses = (this.plan.listed ?? this.#probed).map((address): TargetHealth["addresses"][number] => {
      const own = this.#standings.get(address);
      // An address that cannot be probed from here, as IPv6 from many clusters, shares the fate of the others.
      if (own?.unroutable || !this.#probed.includes(address)) return { address, ...overall };
      return { address, health: own?.health ?? "Unknown", ...(own?.message !== undefined && { message: own.message }) };
    });
    return { ...overall, addresses };
  }
}
