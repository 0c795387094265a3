import { networkInterfaces } from "node:os";
import { isWildcardHost, splitEndpoint } from "../../crds/shared/address.ts";
import { idOf, type Planned, type WorkloadManifest } from "../files/catalog.ts";
import { type Fault, formatFault, refusalOf } from "../files/fault.ts";
import { Folder } from "./data-dir.ts";
import { type Edition, LOCAL_PLAN } from "./edition.ts";
import { bindFault, samePort } from "./ports.ts";
import { declaredPorts, type ReadyReplica, Workload, type WorkloadOptions } from "./workload.ts";

/** A replica that is frozen cannot show that it has gone back, and must not hold up the news of a refusal. */
const UNDO_WITHIN_MS = 3000;

export interface RunnerOptions extends Omit<WorkloadOptions, "onChange"> {
  dataDir: string;
  onReady(replicas: ReadyReplica[], edition: Edition): void;
  /** A replica could not take an edition. `fatal`: there is no earlier one to go back to. */
  onRefused(message: string, fatal: boolean): void;
}

/** Where other machines reach a listener, which a Redirector tells its clients. */
function outward(bindAddress: string): string {
  if (!isWildcardHost(bindAddress)) return bindAddress;
  const all = Object.values(networkInterfaces()).flat();
  return all.find((one) => one?.family === "IPv4" && !one.internal)?.address ?? "127.0.0.1";
}

/** A refusal names its field where it can, as in `spec.origins[0].directory: …`. */
function blame(manifest: WorkloadManifest, message: string): Fault {
  const steps = /\bspec(\.\w+|\[\d+\])+/.exec(message)?.[0].match(/\w+/g) ?? [];
  return { ...manifest.locate({ path: steps, message }), path: [] };
}

/**
 * Brings the processes in line with the files. An edition is on trial until every replica has taken it. Until then
 * nothing is stopped that could stay, so that going back to the last good edition loses no entry.
 */
export class Runner {
  readonly #options: RunnerOptions;
  readonly #workloads = new Map<string, Workload>();
  readonly #stopped = Promise.withResolvers<void>();
  #wanted: Edition | undefined;
  #good: Edition | undefined;
  #undoing: { message: string; timer: NodeJS.Timeout } | undefined;
  #announced: { edition: Edition; replicas: string } | undefined;
  #stopping = false;

  constructor(options: RunnerOptions) {
    this.#options = options;
  }

  /** Whether the edition would stop a resource that runs. */
  drops(edition: Edition): boolean {
    return this.#wanted?.workloads.keys().some((id) => !edition.workloads.has(id)) ?? false;
  }

  /** Puts an edition on trial, or throws a refusal if it cannot work on this machine. */
  async offer(edition: Edition): Promise<void> {
    const faults = await this.#portFaults(edition);
    if (faults.length > 0) throw refusalOf(faults);
    if (this.#stopping) return;
    const onChange = (): void => this.#reconcile();
    try {
      for (const [id, { manifest }] of edition.workloads) {
        if (this.#workloads.has(id)) continue;
        const folder = new Folder(this.#options.dataDir, manifest);
        this.#workloads.set(id, new Workload(manifest, folder, { ...this.#options, onChange }));
      }
      this.#finishUndo();
      this.#wanted = edition;
    } finally {
      this.#reconcile();
    }
  }

  /** Resolves when every replica has ended. */
  stop(): Promise<void> {
    this.#stopping = true;
    clearTimeout(this.#undoing?.timer);
    this.#reconcile();
    return this.#stopped.promise;
  }

  kill(): void {
    for (const workload of this.#workloads.values()) workload.kill();
  }

  async #portFaults({ workloads }: Edition): Promise<Fault[]> {
    const faults: Fault[] = [];
    const waits = new Map<string, string[]>();
    const reaches = (from: string, to: string): boolean =>
      from === to || (waits.get(from) ?? []).some((next) => reaches(next, to));
    for (const [id, { manifest, planned }] of workloads) {
      for (const port of declaredPorts(planned)) {
        const [holder] = [...this.#workloads].find(([, { ports }]) => ports.some((held) => samePort(held, port))) ?? [];
        let message: string | undefined;
        if (holder === undefined) message = await bindFault(this.#options.bindAddress, port);
        else if (holder === id) continue;
        else if (!reaches(holder, id)) waits.set(id, [...(waits.get(id) ?? []), holder]);
        else message = "running resources cannot swap ports in one edit; move one to a free port first";
        if (message) faults.push(manifest.locate({ path: [...port.path, "port"], message }));
      }
    }
    return faults;
  }

  #reconcile(): void {
    for (const workload of this.#workloads.values()) workload.refresh();
    const wanted = this.#stopping ? undefined : this.#wanted;
    let settled = true;
    if (wanted) {
      const entries = [...wanted.workloads.values()];
      // Sites go first, so that a Redirector finds its site alive at the first heartbeat.
      for (const kind of ["CacheSite", "Redirector"]) {
        const mayStart: boolean = settled;
        for (const { manifest } of entries.filter((entry) => entry.manifest.kind === kind)) {
          if (!this.#advance(wanted, manifest, mayStart)) settled = false;
        }
      }
      const refusals = wanted === this.#good ? [] : entries.flatMap((entry) => this.#refusalOf(entry));
      if (refusals.length > 0) return this.#undo(refusals.map(formatFault).join("\n"));
      if (settled) this.#good = wanted;
    }
    if (settled) this.#trim(wanted);
    if (this.#stopping && this.#workloads.size === 0) this.#stopped.resolve();
    if (wanted && settled) this.#announce(wanted);
  }

  /** Gives a workload its plan, once its ports are free. True if it has settled on it. */
  #advance({ catalog, workloads }: Edition, manifest: WorkloadManifest, mayStart: boolean): boolean {
    const workload = this.#workloads.get(idOf(manifest));
    if (!workload) return false;
    const planned = catalog.plan(manifest, {
      ...LOCAL_PLAN,
      poolKey: workload.folder.poolKey,
      locationOf: (site) => {
        const listeners = Object.entries(this.#workloads.get(idOf(site))?.listeners ?? {});
        const ports = Object.fromEntries(listeners.map(([name, endpoint]) => [name, splitEndpoint(endpoint).port]));
        return { addresses: [outward(this.#options.bindAddress)], ports };
      },
    }) as Planned;
    const holders = [...this.#workloads].filter(
      ([, other]) =>
        other !== workload && other.ports.some((held) => declaredPorts(planned).some((port) => samePort(held, port))),
    );
    for (const [id, holder] of holders) if (!workloads.get(id)?.planned.replicas) holder.trim(0);
    if (holders.length > 0 || (!mayStart && !this.#good?.workloads.has(idOf(manifest)))) return false;
    const portsBefore = workload.ports.length;
    workload.apply(planned);
    // Another workload, whose turn has passed, may be waiting for a port that this one has just let go.
    if (workload.ports.length < portsBefore) queueMicrotask(() => this.#reconcile());
    return workload.settled;
  }

  /** A workload that the edition leaves as it was may be failing for reasons of its own, which refuse nothing. */
  #refusalOf({ manifest, planned }: { manifest: WorkloadManifest; planned: Planned }): Fault[] {
    const before = this.#good?.workloads.get(idOf(manifest))?.planned;
    const changed = before?.bundle.config.serial !== planned.bundle.config.serial || before.replicas < planned.replicas;
    const refusal = changed && this.#workloads.get(idOf(manifest))?.refusal;
    return refusal ? [blame(manifest, refusal)] : [];
  }

  #undo(message: string): void {
    this.#wanted = this.#good;
    if (this.#good) {
      this.#undoing = { message, timer: setTimeout(() => this.#finishUndo(), UNDO_WITHIN_MS) };
      for (const [id, workload] of this.#workloads) if (!this.#good.workloads.has(id)) workload.trim(0);
      this.#reconcile();
    } else {
      this.#options.onRefused(message, true);
    }
  }

  #finishUndo(): void {
    if (!this.#undoing) return;
    clearTimeout(this.#undoing.timer);
    this.#options.onRefused(this.#undoing.message, false);
    this.#undoing = undefined;
  }

  #trim(wanted: Edition | undefined): void {
    for (const [id, workload] of this.#workloads) {
      const kept = wanted?.workloads.has(id);
      workload.trim(kept ? undefined : 0);
      if (kept || !workload.trimmed) continue;
      workload.folder.release();
      this.#workloads.delete(id);
    }
  }

  #announce(edition: Edition): void {
    const all = [...this.#workloads.values()];
    if (all.length > edition.workloads.size || !all.every(({ settled, trimmed }) => settled && trimmed)) return;
    this.#finishUndo();
    const replicas = [...edition.workloads.keys()].flatMap((id) => this.#workloads.get(id)!.describe());
    if (this.#announced?.edition === edition && this.#announced.replicas === JSON.stringify(replicas)) return;
    this.#announced = { edition, replicas: JSON.stringify(replicas) };
    this.#options.onReady(replicas, edition);
  }
}
