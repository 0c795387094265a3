import type { RemoteSettings } from "../../../crds/site/replication.ts";
import type { BackupReport, RemoteStatus } from "../../../crds/site/replication-status.ts";
import type { Context } from "../../runtime/component.ts";
import type { RpcMethod } from "../../runtime/rpc.ts";
import type { ReplicationDependencies } from "../dependencies.ts";
import { HEARTBEAT_MS, MAX_MISSED_HEARTBEATS } from "../link/protocol.ts";
import { PurgeProgress } from "../purge/progress.ts";
import { MirrorProber } from "./mirrors.ts";

/** Asks another replica of the home what it knows of the remotes. */
const OBSERVATIONS: RpcMethod<null, RemoteObservation[]> = { name: "remotes.1" };
/** How long a wrong secret is reported. It is longer than a remote pauses between attempts. */
const WRONG_SECRET_TICKS = 10;

/** What one replica of the home knows of one remote. The field names are wire names. */
interface RemoteObservation {
  name: string;
  /** The remote's replicas that are linked to this one. */
  replicas: string[];
  lastSeenMs: number | undefined;
  hasWrongSecret: boolean;
  purgesBehind: number | undefined;
  backup: BackupReport | undefined;
}

/** The largest count among the remote's open links or, if it has none, the smallest among its closed ones. */
function purgesBehindIn(observations: RemoteObservation[]): number | undefined {
  const linked = observations.filter(({ replicas }) => replicas.length > 0);
  const counts = (linked.length > 0 ? linked : observations).flatMap(({ purgesBehind }) => purgesBehind ?? []);
  if (counts.length === 0) return undefined;
  return linked.length > 0 ? Math.max(...counts) : Math.min(...counts);
}

/** Tracks the remotes' status. A remote's replica links to only one of the home's, so those poll each other. */
export class RemoteTracker {
  readonly progress: PurgeProgress;
  /** Each Backup's last report to this replica. */
  readonly #backups = new Map<string, BackupReport>();
  readonly #context: Context;
  readonly #deps: ReplicationDependencies;
  readonly #mirrors: MirrorProber;
  readonly #lastSeenMs = new Map<string, number>();
  readonly #wrongSecretTick = new Map<string, number>();
  readonly #fromPeers = new Map<string, { tick: number; observations: RemoteObservation[] }>();
  readonly #polling = new Set<string>();
  #remotes: RemoteSettings[] = [];
  #timer: NodeJS.Timeout | undefined;
  #ticks = 0;

  constructor(context: Context, deps: ReplicationDependencies) {
    [this.#context, this.#deps, this.#mirrors] = [context, deps, new MirrorProber(context)];
    this.progress = new PurgeProgress(deps.purgeService.log);
    deps.pool.rpc.handle(OBSERVATIONS, () => this.#observe());
  }

  setRemotes(remotes: RemoteSettings[]): void {
    this.#remotes = remotes;
    for (const known of [this.#lastSeenMs, this.#wrongSecretTick, this.#backups]) {
      for (const name of known.keys()) if (!remotes.some((remote) => remote.name === name)) known.delete(name);
    }
    this.#mirrors.setMirrors(remotes.filter(({ role }) => role === "Mirror"));
    this.#timer ??= setInterval(() => this.#tick(), HEARTBEAT_MS);
  }

  recordAlive(name: string): void {
    this.#lastSeenMs.set(name, this.#context.clock.nowMs());
    this.#wrongSecretTick.delete(name);
  }

  recordWrongSecret(name: string): void {
    this.#wrongSecretTick.set(name, this.#ticks);
  }

  recordBackup(name: string, report: BackupReport): void {
    this.#backups.set(name, report);
  }

  #observe(): RemoteObservation[] {
    const others = Array.from(this.#deps.links.live, ({ other }) => other);
    return this.#remotes.map(({ name }) => ({
      name,
      replicas: others.filter(({ site }) => site === name).map(({ replica }) => replica),
      lastSeenMs: this.#lastSeenMs.get(name),
      purgesBehind: this.progress.purgesBehind(name),
      backup: this.#backups.get(name),
      hasWrongSecret: this.#ticks - (this.#wrongSecretTick.get(name) ?? -Infinity) < WRONG_SECRET_TICKS,
    }));
  }

  status(): RemoteStatus[] {
    const observations = [...this.#observe(), ...this.#fromPeers.values().flatMap((polled) => polled.observations)];
    return this.#remotes.map(({ name, role, disabled }) => {
      const listed = { name, role, ...(disabled && { disabled }) };
      if (role === "Mirror") return { ...listed, ...this.#mirrors.status(name) };
      const about = observations.filter((one) => one.name === name);
      const replicas = new Set(about.flatMap((one) => one.replicas)).size;
      const lastSeenMs = this.#lastSeenMs.get(name);
      const seen = { replicas, ...(lastSeenMs !== undefined && { lastSeen: new Date(lastSeenMs).toISOString() }) };
      const known = { ...listed, ...seen, purgesBehind: purgesBehindIn(about) };
      const backup = role === "Backup" ? about.find((one) => one.replicas.length > 0)?.backup : undefined;
      if (replicas > 0) return { ...known, state: "Up", backup };
      const cause = about.some(({ hasWrongSecret }) => hasWrongSecret)
        ? { reason: "WrongSecret", message: "it dials with a secret that this site does not have; give both the same" }
        : { reason: "NotLinked", message: "none of its replicas is linked; its own status says why" };
      return { ...known, state: "Down", ...cause };
    });
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    await this.#mirrors.close();
  }

  #tick(): void {
    const { pool, purgeService } = this.#deps;
    const peers = [...purgeService.sync.peers.pool.keys()];
    this.#ticks++;
    this.progress.tick();
    for (const [peer, { tick }] of this.#fromPeers) {
      if (!peers.includes(peer) || this.#ticks - tick > MAX_MISSED_HEARTBEATS) this.#fromPeers.delete(peer);
    }
    for (const peer of peers.filter((name) => !this.#polling.has(name))) {
      this.#polling.add(peer);
      pool.rpc
        .call(peer, OBSERVATIONS, null)
        .then((observations) => this.#recordFromPeer(peer, observations))
        .catch(() => this.#fromPeers.delete(peer))
        .finally(() => this.#polling.delete(peer));
    }
  }

  #recordFromPeer(peer: string, observations: RemoteObservation[]): void {
    this.#fromPeers.set(peer, { tick: this.#ticks, observations });
    for (const { name, lastSeenMs = 0 } of observations) {
      if (lastSeenMs > (this.#lastSeenMs.get(name) ?? 0)) this.#lastSeenMs.set(name, lastSeenMs);
    }
  }
}
