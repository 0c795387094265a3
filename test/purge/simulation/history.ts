import { tickMs, ACK_TIMEOUT_TICKS } from "../../../sidecar/purge/sync/peer-state.ts";
import type { PurgeOrder } from "../../../sidecar/purge/log/purge.ts";
import { UNLISTED } from "../../../sidecar/purge/sync/pending-acks.ts";
import { HOME } from "../../../sidecar/purge/sync/sites.ts";
import { crash, FAULTS } from "./faults.ts";
import type { Copy, Pod, Process } from "./pod.ts";
import { type Settings, World } from "./world.ts";

const MAX_DELAY_MS = 2000;
const TICK_MS = tickMs(MAX_DELAY_MS);
const LONGEST_FAULT_MS = 3 * MAX_DELAY_MS;
const PAGES = [
  { url: "h/a/1", tags: ["x"] },
  { url: "h/a/2", tags: ["y"] },
  { url: "h/b", tags: ["x", "y"] },
];
const TARGETS: (Omit<PurgeOrder, "effect"> & { pages: number[] })[] = [
  ...PAGES.map(({ url }, page) => ({ scope: "url" as const, names: [url], pages: [page] })),
  { scope: "prefix", names: ["h/a/"], pages: [0, 1] },
  { scope: "tag", names: ["x"], pages: [0, 2] },
  { scope: "everything", names: [], pages: [0, 1, 2] },
];

/** Clients and an origin. It knows what each answer promised, and throws when a replica would break a promise. */
class Clients {
  readonly seen = { done: 0, pending: 0, hits: 0 };
  readonly #world: World;
  readonly #versions = PAGES.map(() => 0);
  /** The oldest version of each page that a pod may serve. */
  readonly #floors = new Map<Pod, number[]>();

  constructor(world: World) {
    this.#world = world;
  }

  serving() {
    return this.#world.pods.flatMap(({ proc }) => (proc?.isServing && !proc.backlog ? proc : []));
  }

  get(proc: Process, page: number) {
    const world = this.#world;
    const { store } = proc.pod;
    const stored = store.get(PAGES[page].url);
    if (stored && this.#wouldServe(proc, page, stored)) return void this.seen.hits++;
    const keep = (copy: Copy) => proc.sync.statusOf(copy) !== "purged" && store.set(copy.url, copy);
    const peer = world.pick(this.serving().filter(({ pod }) => pod.site === proc.pod.site));
    const peerCopy = world.chance(0.4) && peer.pod.store.get(PAGES[page].url);
    if (peerCopy && peer.sync.statusOf(peerCopy) === "valid") {
      const copy = {
        ...peerCopy,
        checked: 0,
        requestedAtMs: peerCopy.requestedAtMs - peer.pod.skewMs + proc.pod.skewMs,
      };
      return proc.after(world.upTo(500), () => proc.sync.statusOf(copy) === "valid" && keep(copy));
    }
    const source =
      proc.pod.site === HOME ? proc : proc.uplink?.isOpen && proc.uplink.memberListsReceived > 0 && proc.uplink.home;
    if (!source || !this.serving().includes(source)) return;
    const atHome = source !== proc && source.pod.store.get(PAGES[page].url);
    const version = atHome && this.#wouldServe(source, page, atHome) ? atHome.version : this.#versions[page];
    const began = { stamp: source.log.stamp(), requestedAtMs: proc.clock.nowMs(), version };
    proc.after(world.upTo(MAX_DELAY_MS), () => keep({ ...PAGES[page], ...began, checked: 0 }));
  }

  /** Changes the pages at the origin, then purges them. */
  purge(proc: Process, answered: (unreached: string[]) => void = () => {}) {
    const world = this.#world;
    const { pages, ...target } = world.pick(TARGETS);
    const versions = this.#versions.map((_, page) => (pages.includes(page) ? ++this.#versions[page] : 0));
    const { frozenTimes } = proc;
    const bound = world.pods.filter((pod) => this.#waitsFor(pod, proc));
    let isAnswered = false;
    world.trace(`${proc.pod.name} takes a purge for versions ${versions}`);
    proc.sync.submit([{ effect: world.chance(0.8) ? "hard" : "soft", ...target }], ({ unreached, isBounded }) => {
      isAnswered = true;
      world.trace(`${proc.pod.name} answers for ${versions}; unreached: ${unreached}${isBounded ? "" : ", unbounded"}`);
      answered(unreached);
      if (!isBounded) return;
      this.seen[unreached.length === 0 ? "done" : "pending"]++;
      const isNamed = ({ name, site }: Pod) =>
        [name, site, `${site}/${name}`, UNLISTED].some((one) => unreached.includes(one));
      this.#promise(0, versions, unreached.length === 0 ? world.pods : bound.filter((pod) => !isNamed(pod)));
      this.#promise(MAX_DELAY_MS, versions, bound);
    });
    proc.after((ACK_TIMEOUT_TICKS + 1) * TICK_MS + 1, () => {
      if (!isAnswered && proc.frozenTimes === frozenTimes) throw new Error(`${proc.pod.name} is late with an answer`);
    });
  }

  /** Looks at every copy without touching it, since a real request moves its stamp on. */
  inspect() {
    for (const proc of this.serving()) {
      for (const [page, { url }] of PAGES.entries()) {
        const stored = proc.pod.store.get(url);
        if (stored?.version < this.#floors.get(proc.pod)?.[page]) this.#wouldServe(proc, page, { ...stored });
      }
    }
  }

  /** A 202 binds only those whose member list shows its sender as ready; docs/purging.md states this limit. */
  #waitsFor(pod: Pod, sender: Process) {
    if (pod === sender.pod || sender.pod.site !== HOME) return true;
    return pod.proc ? pod.proc.viewOf(sender) === "ready" : sender.pod.listedAs === "ready" && !this.#world.isApiDown;
  }

  #promise(delayMs: number, versions: number[], pods: Pod[]) {
    this.#world.after(delayMs, () => {
      for (const pod of pods) {
        this.#floors.set(
          pod,
          versions.map((version, page) => Math.max(version, this.#floors.get(pod)?.[page] ?? 0)),
        );
      }
      this.inspect();
    });
  }

  #wouldServe({ sync, pod }: Process, page: number, copy: Copy) {
    if (sync.statusOf(copy) !== "valid") return false;
    if (!(copy.version < this.#floors.get(pod)?.[page])) return true;
    throw new Error(`${pod.name} serves the old body of page ${page}: version ${copy.version}, stamped ${copy.stamp}`);
  }
}

function storm(world: World, clients: Clients) {
  const [loss, repeats] = [world.pick([0, 0, 0.05, 0.3]), world.pick([0, 0.1])];
  world.network = { loss, repeats, delayMs: world.pick([2, 100, 1500]), listDelayMs: world.pick([5, 300, 3000]) };
  const faultOdds = world.pick([0.02, 0.06]);
  for (let step = 0; step < 100; step++) {
    world.pass(world.upTo(400));
    clients.inspect();
    const proc = world.pick(clients.serving());
    if (!proc) continue;
    const isStaying = () => proc.pod.proc === proc && proc.sync.self.state !== "leaving";
    const spanMs = world.random() * LONGEST_FAULT_MS;
    if (world.chance(faultOdds)) {
      if (isStaying()) world.pick(FAULTS)(world, proc.pod, spanMs);
    } else if (world.chance(0.85)) clients.get(proc, world.pick([0, 1, 2]));
    else if (world.chance(0.95)) clients.purge(proc);
    else clients.purge(proc, () => world.after(0, () => isStaying() && crash(world, proc.pod, spanMs)));
  }
}

/** Safety is easy for a pool that never trusts a copy, so each history must end with hits and a 200. */
function calm(world: World, clients: Clients) {
  world.network = { loss: 0, repeats: 0, delayMs: 2, listDelayMs: 5 };
  const isWell = ({ proc, listedAs }: Pod) =>
    !listedAs || (listedAs === "ready" && proc?.sync.lease.holds() && !proc.backlog);
  const isQuiet = ({ sync }: Process) => sync.peers.all.size === clients.serving().length - 1;
  for (let ticks = 0; ; ticks++) {
    world.pass(TICK_MS);
    clients.inspect();
    if (ticks * TICK_MS > LONGEST_FAULT_MS && world.pods.every(isWell) && clients.serving().every(isQuiet)) break;
    if (ticks * TICK_MS > 4 * LONGEST_FAULT_MS) throw new Error("the replicas do not recover");
  }
  world.pass(2 * TICK_MS);
  let answer: string[] | undefined;
  clients.purge(world.pick(clients.serving()), (unreached) => (answer = unreached));
  world.pass(TICK_MS);
  if (answer?.length !== 0) throw new Error(`a healthy pool does not answer 200: ${answer}`);
  for (const { log, clock, sync, pod } of clients.serving()) {
    const copy = { ...PAGES[0], stamp: clients.serving()[0].log.stamp(), requestedAtMs: clock.nowMs(), checked: 0 };
    if (sync.statusOf(copy) !== "valid") throw new Error(`${pod.name} at ${log.stamp()} distrusts ${copy.stamp}`);
  }
}

/** Plays one history, and throws with its story if a promise is broken. */
export function play(seed: number, { injectBug, remotes }: Pick<Settings, "injectBug" | "remotes"> = {}) {
  // In a third of them the log is tiny, so that it drops purges and forgets sources all the time.
  const tiny = seed % 3 === 0 && { limits: { bytes: 1500, sources: 3, settleMs: 1000 }, batchBytes: 500 };
  const world = new World(seed, { maxDelayMs: MAX_DELAY_MS, injectBug, remotes, ...tiny });
  const clients = new Clients(world);
  try {
    for (const site of [HOME, ...Object.keys(remotes ?? {})]) {
      for (let count = world.pick(remotes ? [1, 1, 2] : [1, 2, 2, 3, 3, 4]); count > 0; count--) world.addPod(site);
    }
    storm(world, clients);
    calm(world, clients);
  } catch (error) {
    const story = `${JSON.stringify(world.settings.limits ?? {})}\n${world.story.join("\n")}`;
    throw new Error(`seed ${seed}, at ${Math.round(world.nowMs)} ms: ${error.message}\n${story}`, { cause: error });
  }
  return { ...clients.seen, story: world.story };
}
