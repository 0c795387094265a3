import type { RemoteSettings } from "../../../crds/site/replication.ts";
import type { BackupReport, RemoteStatus } from "../../../crds/site/replication-status.ts";
import type { Context } from "../../runtime/component.ts";
import type { ReplicationDependencies } from "../dependencies.ts";
import { HEARTBEAT_MS, SILENT_BEATS } from "../link/protocol.ts";
import { PurgeProgress } from "../purge/progress.ts";
import { MirrorProber } from "./mirrors.ts";

export const REMOTES_CALL = "remotes.1";
/** Longer than a remote pauses between attempts. */
const WRONG_SECRET_BEATS = 10;

/** What one replica of the home knows of one remote. */
export interface RemoteObservation {
  name: string;
  /** Those that are linked to this replica. */
  replicas: string[];
  lastSeenMs: number | undefined;
  hasWrongSecret: boolean;
  purgesBehind: number | undefined;
  backup: BackupReport | undefined;
}

/** The worst of its live links. With none, the best that it had reached when one closed. */
function purgesBehindIn(words: RemoteObservation[]): number | undefined {
  const linked = words.filter(({ replicas }) => replicas.length > 0);
  const counts = (linked.length > 0 ? linked : words).flatMap(({ purgesBehind }) => purgesBehind ?? []);
  if (counts.length === 0) return undefined;
  return linked.length > 0 ? Math.max(...counts) : Math.min(...counts);
}

/** Which remotes are there. Each of their replicas links to only one of the home's, so those compare notes. */
export class RemoteTracker {
  readonly progress: PurgeProgress;
  /** What each Backup has last said to this replica. */
  readonly backups = new Map<string, BackupReport>();
  readonly #context: Context;
  readonly #shared: ReplicationDependencies;
  readonly #mirrors: MirrorProber;
  readonly #lastSeenMs = new Map<string, number>();
  readonly #wrongSecretBeat = new Map<string, number>();
  readonly #hearsay = new Map<string, { beat: number; words: RemoteObservation[] }>();
  readonly #asking = new Set<string>();
  #remotes: RemoteSettings[] = [];
  #pulse: NodeJS.Timeout | undefined;
  #beats = 0;

  constructor(context: Context, shared: ReplicationDependencies) {
    [this.#context, this.#shared, this.#mirrors] = [context, shared, new MirrorProber(context)];
    this.progress = new PurgeProgress(shared.purgeService.log);
  }

  setRemotes(remotes: RemoteSettings[]): void {
    this.#remotes = remotes;
    for (const known of [this.#lastSeenMs, this.#wrongSecretBeat, this.backups]) {
      for (const name of known.keys()) if (!remotes.some((remote) => remote.name === name)) known.delete(name);
    }
    this.#mirrors.watch(remotes.filter(({ role }) => role === "Mirror"));
    this.#pulse ??= setInterval(() => this.#beat(), HEARTBEAT_MS);
  }

  heard(name: string): void {
    this.#lastSeenMs.set(name, this.#context.clock.nowMs());
    this.#wrongSecretBeat.delete(name);
  }

  wrongSecret(name: string): void {
    this.#wrongSecretBeat.set(name, this.#beats);
  }

  own(): RemoteObservation[] {
    const others = Array.from(this.#shared.links.live, ({ other }) => other);
    return this.#remotes.map(({ name }) => ({
      name,
      replicas: others.filter(({ site }) => site === name).map(({ replica }) => replica),
      lastSeenMs: this.#lastSeenMs.get(name),
      purgesBehind: this.progress.behind(name),
      backup: this.backups.get(name),
      hasWrongSecret: this.#beats - (this.#wrongSecretBeat.get(name) ?? -Infinity) < WRONG_SECRET_BEATS,
    }));
  }

  sightings(): RemoteStatus[] {
    const words = [...this.own(), ...this.#hearsay.values().flatMap((heard) => heard.words)];
    return this.#remotes.map(({ name, role, disabled }) => {
      const listed = { name, role, ...(disabled && { disabled }) };
      if (role === "Mirror") return { ...listed, ...this.#mirrors.sighting(name) };
      const about = words.filter((word) => word.name === name);
      const replicas = new Set(about.flatMap((word) => word.replicas)).size;
      const lastSeenMs = this.#lastSeenMs.get(name);
      const seen = { replicas, ...(lastSeenMs !== undefined && { lastSeen: new Date(lastSeenMs).toISOString() }) };
      const known = { ...listed, ...seen, purgesBehind: purgesBehindIn(about) };
      const backup = role === "Backup" ? about.find((word) => word.replicas.length > 0)?.backup : undefined;
      if (replicas > 0) return { ...known, state: "Up", backup };
      const trouble = about.some(({ hasWrongSecret }) => hasWrongSecret)
        ? { reason: "WrongSecret", message: "it dials with a secret that this site does not have; give both the same" }
        : { reason: "NotLinked", message: "none of its replicas is linked; its own status says why" };
      return { ...known, state: "Down", ...trouble };
    });
  }

  async close(): Promise<void> {
    clearInterval(this.#pulse);
    await this.#mirrors.close();
  }

  #beat(): void {
    const { pool, purgeService } = this.#shared;
    const peers = [...purgeService.sync.peers.pool.keys()];
    this.#beats++;
    this.progress.beat();
    for (const [peer, { beat }] of this.#hearsay) {
      if (!peers.includes(peer) || this.#beats - beat > SILENT_BEATS) this.#hearsay.delete(peer);
    }
    for (const peer of peers.filter((name) => !this.#asking.has(name))) {
      this.#asking.add(peer);
      pool.rpc
        .call(peer, REMOTES_CALL, null)
        .then((words) => this.#note(peer, words as RemoteObservation[]))
        .catch(() => this.#hearsay.delete(peer))
        .finally(() => this.#asking.delete(peer));
    }
  }

  #note(peer: string, words: RemoteObservation[]): void {
    this.#hearsay.set(peer, { beat: this.#beats, words });
    for (const { name, lastSeenMs = 0 } of words) {
      if (lastSeenMs > (this.#lastSeenMs.get(name) ?? 0)) this.#lastSeenMs.set(name, lastSeenMs);
    }
  }
}
