import { join } from "node:path";
import { SITE_ENVIRONMENT } from "../../operator/plan/environment.ts";
import type { PlannedPool } from "../../operator/plan/plan.ts";
import { objectsName } from "../../operator/plan/resource.ts";
import { type PoolManifest, resourceOf } from "../files/manifest-set.ts";
import type { PoolFolder } from "./data-dir.ts";
import { type BoundPort, samePort } from "./ports.ts";
import { LocalReplica, type LocalReplicaOptions } from "./replica.ts";

export type LocalPoolOptions = Pick<LocalReplicaOptions, "stdout" | "onChange" | "warn"> & { bindAddress: string };

/** One replica in the `ready` event. */
export interface ReadyReplica {
  kind: string;
  name: string;
  index: number;
  pid: number;
  listeners: Record<string, string>;
  admin: string;
}

/** The ports that replica 0 binds as they are declared. */
export function declaredPorts({ ports, replicas }: PlannedPool): PlannedPool["ports"] {
  return replicas === 0 ? [] : ports.filter(({ port }) => port !== 0);
}

function environmentOf({ kind }: PoolManifest): NodeJS.ProcessEnv {
  if (kind !== "CacheSite") return process.env;
  const NODE_OPTIONS = [SITE_ENVIRONMENT.NODE_OPTIONS, process.env.NODE_OPTIONS].filter(Boolean).join(" ");
  return { ...SITE_ENVIRONMENT, ...process.env, NODE_OPTIONS };
}

/** The replicas of one CacheSite or Redirector: what a Deployment and its EndpointSlices are in a cluster. */
export class LocalPool {
  readonly folder: PoolFolder;
  readonly #manifest: PoolManifest;
  readonly #options: LocalPoolOptions;
  /** By index. One that has been stopped leaves a gap. */
  readonly #replicas = new Map<number, LocalReplica>();
  #wanted = 0;
  /** The declared ports that replica 0 holds, or may still hold. */
  ports: BoundPort[] = [];

  constructor(manifest: PoolManifest, folder: PoolFolder, options: LocalPoolOptions) {
    this.#manifest = manifest;
    this.folder = folder;
    this.#options = options;
  }

  /** Every wanted replica serves what it was given. */
  get settled(): boolean {
    return Array.from({ length: this.#wanted }).every((_, index) => this.#replicas.get(index)?.settled);
  }

  /** No replica is left beyond the wanted ones. */
  get scaledDown(): boolean {
    return this.#replicas.keys().every((index) => index < this.#wanted);
  }

  get rejection(): string | undefined {
    return this.#replicas.entries().find(([index, { rejection }]) => index < this.#wanted && rejection)?.[1].rejection;
  }

  /** Where replica 0 listens, also while it restarts. */
  get listeners(): Record<string, string> {
    return this.#replicas.get(0)?.listeners ?? {};
  }

  /** Starts what is missing and hands out the bundle. Surplus replicas stay until {@link scaleDown}. */
  apply(planned: PlannedPool): void {
    this.#wanted = planned.replicas;
    const declared = declaredPorts(planned);
    for (let index = 0; index < planned.replicas; index++) {
      const replica = this.#replicas.get(index) ?? new LocalReplica(this.#optionsFor(index), planned.bundle);
      this.#replicas.set(index, replica);
      if (!replica.retired) replica.setBundle(planned.bundle, index === 0 ? declared.map(({ port }) => port) : []);
    }
    const mayStillHold = planned.replicas === 0 || !this.#replicas.get(0)?.settled;
    const former = this.ports.filter((held) => mayStillHold && !declared.some((port) => samePort(port, held)));
    this.ports = [...former, ...declared];
  }

  /** Stops the replicas from that index on, once the rest know that they are leaving. */
  scaleDown(from = this.#wanted): void {
    this.#wanted = from;
    const surplus = [...this.#replicas].filter(([index]) => index >= from).map(([, replica]) => replica);
    for (const replica of surplus) replica.retire();
    this.refresh();
    for (const replica of surplus) replica.process?.terminate();
  }

  kill(): void {
    for (const replica of this.#replicas.values()) replica.process?.kill();
  }

  /** Forgets retired replicas that have exited, and publishes the members to the rest and to the data folder. */
  refresh(): void {
    for (const [index, replica] of this.#replicas)
      if (replica.retired && !replica.process) this.#replicas.delete(index);
    if (!this.#replicas.has(0)) this.ports = [];
    const replicas = [...this.#replicas].toSorted(([a], [b]) => a - b).map(([, replica]) => replica);
    const members = replicas.flatMap(({ member }) => member ?? []);
    for (const replica of replicas) replica.setMembers(members);
    try {
      this.folder.publish(replicas.map(({ name, process }) => ({ name, admin: process?.report?.admin })));
    } catch (error) {
      this.#options.warn(`the other commands will need --admin to find these replicas: ${(error as Error).message}`);
    }
  }

  describe(): ReadyReplica[] {
    const { kind, name } = this.#manifest;
    return Array.from({ length: this.#wanted }, (_, index) => {
      const { pid, report } = this.#replicas.get(index)!.process!;
      return { kind, name, index, pid: pid!, listeners: report!.listeners, admin: report!.admin };
    });
  }

  #optionsFor(index: number): LocalReplicaOptions {
    return {
      ...this.#options,
      placement: {
        bindAddress: this.#options.bindAddress,
        replica: `${objectsName(resourceOf(this.#manifest))}-${index}`,
        dataDir: join(this.folder.path, String(index)),
        takesDeclaredPorts: index === 0,
      },
      environment: environmentOf(this.#manifest),
    };
  }
}
