import type { Member } from "../../../sidecar/runtime/host/host.ts";
import type { Purgeable } from "../../../sidecar/purge/purges.ts";
import { tickMs } from "../../../sidecar/purge/sync/peer-state.ts";
import { PurgeSync } from "../../../sidecar/purge/sync/sync.ts";
import { type LogHorizon, PurgeLog } from "../../../sidecar/purge/log/log.ts";
import type { RememberedPeer } from "../../../sidecar/purge/sync/messages.ts";
import type { Purge } from "../../../sidecar/purge/log/purge.ts";
import { HOME, siteOf } from "../../../sidecar/purge/sync/sites.ts";
import { PurgeRouter } from "../../../sidecar/replication/purge/router.ts";
import { SimulatedUplink } from "./uplink.ts";
import type { World } from "./world.ts";

const EPOCH_MS = 1_800_000_000_000;

export interface Copy extends Purgeable {
  /** Which of the page's bodies it holds. */
  version: number;
}

interface Journal {
  journalId: string;
  lines: { purges: Purge[]; horizon: LogHorizon }[];
  watched: RememberedPeer[];
}

/** A place where a replica runs, with a disk that outlasts each process. */
export class Pod {
  readonly world: World;
  readonly name: string;
  readonly site: string;
  readonly skewMs: number;
  readonly store = new Map<string, Copy>();
  journal: Journal | undefined;
  listedAs: Member["state"] | undefined;
  proc: Process | undefined;
  #starts = 0;

  constructor(world: World, name: string, site: string) {
    this.site = site;
    this.world = world;
    this.name = name;
    this.skewMs = Math.round((world.random() - 0.5) * (world.settings.limits?.settleMs ?? 10_000));
  }

  start() {
    this.world.trace(`${this.name} of ${this.site} starts${this.journal ? " from its journal" : ""}`);
    for (const copy of this.store.values()) copy.checked = 0;
    this.proc = new Process(this, `${this.name}-${this.#starts++}`);
    this.world.publish();
  }

  kill() {
    this.world.trace(`${this.name} ends`);
    this.proc = undefined;
  }
}

/** One process: the real log and sync protocol, wired as the purge service wires them. */
export class Process {
  readonly pod: Pod;
  readonly log: PurgeLog;
  readonly sync: PurgeSync;
  readonly router: PurgeRouter;
  readonly clock;
  uplink: SimulatedUplink | undefined;
  members: Member[] | undefined;
  isServing = false;
  /** What has come while it is frozen. */
  backlog: (() => void)[] | undefined;
  frozenTimes = 0;
  #listVersion = 0;

  constructor(pod: Pod, id: string) {
    const { world, name, site } = (this.pod = pod);
    const { maxDelayMs, limits, batchBytes, injectBug, remotes = {} } = world.settings;
    const bornMs = world.nowMs;
    const clock = {
      nowMs: () => EPOCH_MS + pod.skewMs + Math.floor(world.nowMs),
      steadyMs: () => world.nowMs - bornMs,
    };
    const log = new PurgeLog(id, clock.nowMs, limits);
    log.site = site === HOME ? undefined : site;
    const isLost = !pod.journal;
    const journal = (pod.journal ??= { journalId: id, lines: [], watched: [] });
    for (const { purges, horizon } of journal.lines) {
      log.restore(purges);
      log.advanceHorizon(horizon);
    }
    if (isLost && pod.store.size > 0)
      journal.lines.push({ purges: [log.revalidateAll()], horizon: { ...log.horizon } });
    const unwritten: Purge[] = [];
    log.on("added", (purge) => unwritten.push(purge));
    this.clock = clock;
    this.log = log;
    this.sync = new PurgeSync({
      self: { name, address: name, journalId: journal.journalId, startedMs: clock.nowMs() },
      log,
      clock,
      realMs: clock.steadyMs,
      maxDelayMs,
      batchBytes,
      send: (address, request, onRefused) =>
        siteOf(address) ? this.router.send(address, request) : world.send(this, address, request, onRefused),
      persist(watched) {
        journal.watched = watched;
        const last = journal.lines.at(-1)?.horizon;
        const hasMoved = last?.settledMs !== log.horizon.settledMs || last.forgottenMs !== log.horizon.forgottenMs;
        if (unwritten.length > 0 || hasMoved)
          journal.lines.push({ purges: unwritten.splice(0), horizon: { ...log.horizon } });
      },
    });
    this.router = new PurgeRouter(this.sync, (address, envelope) => world.relay(this, address, envelope));
    this.router.setSites({
      own: site,
      others: site === HOME ? Object.keys(remotes) : [],
      isPassive: remotes[site] === false,
    });
    injectBug?.(this);
    this.sync.resume(journal.watched, !isLost);
    const tick = () => {
      this.sync.tick();
      if (site !== HOME) this.uplink = SimulatedUplink.maintain(this, this.uplink);
      this.after(tickMs(maxDelayMs), tick);
    };
    this.after(tickMs(maxDelayMs), tick);
  }

  /** Does nothing once the process has ended, and waits while it is frozen. */
  act(work: () => void) {
    if (this.pod.proc !== this) return;
    if (this.backlog) return void this.backlog.push(work);
    work();
    const { lease } = this.sync;
    if (this.isServing || !(lease.joinedAtMs !== undefined || (this.members && lease.hasTriedAll()))) return;
    this.isServing = true;
    if (this.pod.listedAs === "starting") this.pod.world.list(this.pod, "ready");
  }

  after(delayMs: number, work: () => void) {
    this.pod.world.after(delayMs, () => this.act(work));
  }

  see(version: number, members: Member[]) {
    if (version < this.#listVersion) return;
    this.#listVersion = version;
    this.members = members;
    this.sync.setMembers(members);
    this.router.setMembers(members);
  }

  /** How this replica's list shows that one. */
  viewOf({ pod }: Process) {
    if (pod.site !== this.pod.site) return this.sync.peers.all.get(`${pod.site}/${pod.name}`)?.listed?.state;
    return this.members?.find(({ name }) => name === pod.name)?.state;
  }

  freeze() {
    this.frozenTimes++;
    this.backlog ??= [];
  }

  thaw() {
    const backlog = this.backlog ?? [];
    this.backlog = undefined;
    for (const work of backlog) this.after(this.pod.world.random(), work);
  }
}
