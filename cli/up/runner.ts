import { networkInterfaces } from "node:os";
import { isWildcardHost, splitEndpoint } from "../../crds/shared/address.ts";
import type { PlannedPool } from "../../operator/plan/plan.ts";
import { objectKey } from "../../operator/watch/objects.ts";
import type { PoolManifest } from "../files/manifest-set.ts";
import { cliErrorOf, type Diagnostic, formatDiagnostic } from "../output.ts";
import { PoolFolder } from "./data-dir.ts";
import { declaredPorts, LocalPool, type LocalPoolOptions, type ReadyReplica } from "./pool.ts";
import { samePort, tryBind } from "./ports.ts";
import { LOCAL_PLAN, type Revision } from "./revision.ts";

/** A refusal is printed once the replicas have rolled back, or after this long, since one may be frozen. */
const ROLLBACK_TIMEOUT_MS = 3000;

export interface RunnerOptions extends Omit<LocalPoolOptions, "onChange"> {
  dataDir: string;
  onReady(replicas: ReadyReplica[], revision: Revision): void;
  /** A replica rejected a revision. `fatal`: there is no earlier one to roll back to. */
  onRefused(message: string, fatal: boolean): void;
}

/** Where other machines reach a listener, which a Redirector tells its clients. */
function externalAddress(bindAddress: string): string {
  if (!isWildcardHost(bindAddress)) return bindAddress;
  const all = Object.values(networkInterfaces()).flat();
  return all.find((one) => one?.family === "IPv4" && !one.internal)?.address ?? "127.0.0.1";
}

/** A replica's message may name a field, as in `spec.origins[0].directory: …`. */
function locateRejection(manifest: PoolManifest, message: string): Diagnostic {
  const steps = /\bspec(\.\w+|\[\d+\])+/.exec(message)?.[0].match(/\w+/g) ?? [];
  return { ...manifest.locate({ path: steps, message }), path: [] };
}

/**
 * Brings the processes in line with the files. Until every replica has taken a revision, nothing is stopped that could
 * stay, so that rolling back to the last good revision loses no entry.
 */
export class Runner {
  readonly #options: RunnerOptions;
  readonly #pools = new Map<string, LocalPool>();
  readonly #stopped = Promise.withResolvers<void>();
  #wanted: Revision | undefined;
  #lastGood: Revision | undefined;
  #rollback: { message: string; timer: NodeJS.Timeout } | undefined;
  #announced: { revision: Revision; replicas: string } | undefined;
  #stopping = false;

  constructor(options: RunnerOptions) {
    this.#options = options;
  }

  /** Whether the revision would stop a resource that runs. */
  drops(revision: Revision): boolean {
    return this.#wanted?.pools.keys().some((id) => !revision.pools.has(id)) ?? false;
  }

  /** Starts to roll out a revision, or throws a CliError if it cannot work on this machine. */
  async tryRevision(revision: Revision): Promise<void> {
    const errors = await this.#checkPorts(revision);
    if (errors.length > 0) throw cliErrorOf(errors);
    if (this.#stopping) return;
    const onChange = (): void => this.#reconcile();
    try {
      for (const [id, { manifest }] of revision.pools) {
        if (this.#pools.has(id)) continue;
        const folder = new PoolFolder(this.#options.dataDir, manifest);
        this.#pools.set(id, new LocalPool(manifest, folder, { ...this.#options, onChange }));
      }
      this.#finishRollback();
      this.#wanted = revision;
    } finally {
      this.#reconcile();
    }
  }

  /** Resolves when every replica has ended. */
  stop(): Promise<void> {
    this.#stopping = true;
    clearTimeout(this.#rollback?.timer);
    this.#reconcile();
    return this.#stopped.promise;
  }

  kill(): void {
    for (const pool of this.#pools.values()) pool.kill();
  }

  async #checkPorts({ pools }: Revision): Promise<Diagnostic[]> {
    const errors: Diagnostic[] = [];
    const waits = new Map<string, string[]>();
    const reaches = (from: string, to: string): boolean =>
      from === to || (waits.get(from) ?? []).some((next) => reaches(next, to));
    for (const [id, { manifest, planned }] of pools) {
      for (const port of declaredPorts(planned)) {
        const [holder] = [...this.#pools].find(([, { ports }]) => ports.some((held) => samePort(held, port))) ?? [];
        let message: string | undefined;
        if (holder === undefined) message = await tryBind(this.#options.bindAddress, port);
        else if (holder === id) continue;
        else if (!reaches(holder, id)) waits.set(id, [...(waits.get(id) ?? []), holder]);
        else message = "running resources cannot swap ports in one edit; move one to a free port first";
        if (message) errors.push(manifest.locate({ path: [...port.path, "port"], message }));
      }
    }
    return errors;
  }

  #reconcile(): void {
    for (const pool of this.#pools.values()) pool.refresh();
    const wanted = this.#stopping ? undefined : this.#wanted;
    let settled = true;
    if (wanted) {
      const entries = [...wanted.pools.values()];
      // Sites go first, so that a Redirector finds its site alive at the first heartbeat.
      for (const kind of ["CacheSite", "Redirector"]) {
        const mayStart: boolean = settled;
        for (const { manifest } of entries.filter((entry) => entry.manifest.kind === kind)) {
          if (!this.#advance(wanted, manifest, mayStart)) settled = false;
        }
      }
      const rejections = wanted === this.#lastGood ? [] : entries.flatMap((entry) => this.#rejectionOf(entry));
      if (rejections.length > 0) return this.#rollBack(rejections.map(formatDiagnostic).join("\n"));
      if (settled) this.#lastGood = wanted;
    }
    if (settled) this.#scaleDown(wanted);
    if (this.#stopping && this.#pools.size === 0) this.#stopped.resolve();
    if (wanted && settled) this.#announce(wanted);
  }

  /** Gives a pool its plan, once its ports are free. True if it has settled on it. */
  #advance({ manifests, pools }: Revision, manifest: PoolManifest, mayStart: boolean): boolean {
    const pool = this.#pools.get(objectKey(manifest));
    if (!pool) return false;
    const planned = manifests.plan(manifest, {
      ...LOCAL_PLAN,
      poolKey: pool.folder.poolKey,
      locationOf: (site) => {
        const listeners = Object.entries(this.#pools.get(objectKey(site))?.listeners ?? {});
        const ports = Object.fromEntries(listeners.map(([name, endpoint]) => [name, splitEndpoint(endpoint).port]));
        return { addresses: [externalAddress(this.#options.bindAddress)], ports };
      },
    }) as PlannedPool;
    const holders = [...this.#pools].filter(
      ([, other]) =>
        other !== pool && other.ports.some((held) => declaredPorts(planned).some((port) => samePort(held, port))),
    );
    for (const [id, holder] of holders) if (!pools.get(id)?.planned.replicas) holder.scaleDown(0);
    if (holders.length > 0 || (!mayStart && !this.#lastGood?.pools.has(objectKey(manifest)))) return false;
    const portsBefore = pool.ports.length;
    pool.apply(planned);
    // A pool earlier in this pass may be waiting for a port that this one has just released.
    if (pool.ports.length < portsBefore) queueMicrotask(() => this.#reconcile());
    return pool.settled;
  }

  /** Only a pool that the revision changes can reject it. Any other is failing for reasons of its own. */
  #rejectionOf({ manifest, planned }: { manifest: PoolManifest; planned: PlannedPool }): Diagnostic[] {
    const before = this.#lastGood?.pools.get(objectKey(manifest))?.planned;
    const changed = before?.bundle.config.serial !== planned.bundle.config.serial || before.replicas < planned.replicas;
    const rejection = changed && this.#pools.get(objectKey(manifest))?.rejection;
    return rejection ? [locateRejection(manifest, rejection)] : [];
  }

  #rollBack(message: string): void {
    this.#wanted = this.#lastGood;
    if (this.#lastGood) {
      this.#rollback = { message, timer: setTimeout(() => this.#finishRollback(), ROLLBACK_TIMEOUT_MS) };
      for (const [id, pool] of this.#pools) if (!this.#lastGood.pools.has(id)) pool.scaleDown(0);
      this.#reconcile();
    } else {
      this.#options.onRefused(message, true);
    }
  }

  #finishRollback(): void {
    if (!this.#rollback) return;
    clearTimeout(this.#rollback.timer);
    this.#options.onRefused(this.#rollback.message, false);
    this.#rollback = undefined;
  }

  #scaleDown(wanted: Revision | undefined): void {
    for (const [id, pool] of this.#pools) {
      const kept = wanted?.pools.has(id);
      pool.scaleDown(kept ? undefined : 0);
      if (kept || !pool.scaledDown) continue;
      pool.folder.release();
      this.#pools.delete(id);
    }
  }

  #announce(revision: Revision): void {
    const all = [...this.#pools.values()];
    if (all.length > revision.pools.size || !all.every(({ settled, scaledDown }) => settled && scaledDown)) return;
    this.#finishRollback();
    const replicas = [...revision.pools.keys()].flatMap((id) => this.#pools.get(id)!.describe());
    if (this.#announced?.revision === revision && this.#announced.replicas === JSON.stringify(replicas)) return;
    this.#announced = { revision, replicas: JSON.stringify(replicas) };
    this.#options.onReady(replicas, revision);
  }
}
