import { beatMs, PATIENCE_BEATS } from "../../../sidecar/purge/sync/peer-state.ts";
import type { PurgeOrder } from "../../../sidecar/purge/log/purge.ts";
import { UNLISTED } from "../../../sidecar/purge/sync/pending-acks.ts";
import { HOME } from "../../../sidecar/purge/sync/sites.ts";
import { crash, FAULTS } from "./faults.ts";
import type { Copy, Pod, Run } from "./pod.ts";
import { type Settings, World } from "./world.ts";

const MAX_DELAY_MS = 2000;
const BEAT_MS = beatMs(MAX_DELAY_MS);
const LONGEST_FAULT_MS = 3 * MAX_DELAY_MS;
const PAGES = [
  { url: "h/a/1", tags: ["x"] },
  { url: "h/a/2", tags: ["y"] },
  { url: "h/b", tags: ["x", "y"] },
];
const NAMINGS: (Omit<PurgeOrder, "effect"> & { pages: number[] })[] = [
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
    return this.#world.pods.flatMap(({ run }) => (run?.isServing && !run.backlog ? run : []));
  }

  get(run: Run, page: number) {
    const world = this.#world;
    const { store } = run.pod;
    const stored = store.get(PAGES[page].url);
    if (stored && this.#wouldServe(run, page, stored)) return void this.seen.hits++;
    const keep = (copy: Copy) => run.exchange.statusOf(copy) !== "purged" && store.set(copy.url, copy);
    const lender = world.pick(this.serving().filter(({ pod }) => pod.site === run.pod.site));
    const lent = world.chance(0.4) && lender.pod.store.get(PAGES[page].url);
    if (lent && lender.exchange.statusOf(lent) === "valid") {
      const copy = { ...lent, checked: 0, requestedAtMs: lent.requestedAtMs - lender.pod.skewMs + run.pod.skewMs };
      return run.after(world.upTo(500), () => run.exchange.statusOf(copy) === "valid" && keep(copy));
    }
    const source = run.pod.site === HOME ? run : run.uplink?.isOpen && run.uplink.rostersTaken > 0 && run.uplink.home;
    if (!source || !this.serving().includes(source)) return;
    const atHome = source !== run && source.pod.store.get(PAGES[page].url);
    const version = atHome && this.#wouldServe(source, page, atHome) ? atHome.version : this.#versions[page];
    const began = { stamp: source.log.stamp(), requestedAtMs: run.clock.nowMs(), version };
    run.after(world.upTo(MAX_DELAY_MS), () => keep({ ...PAGES[page], ...began, checked: 0 }));
  }

  /** Changes the pages at the origin, then purges them. */
  purge(run: Run, answered: (unreached: string[]) => void = () => {}) {
    const world = this.#world;
    const { pages, ...naming } = world.pick(NAMINGS);
    const versions = this.#versions.map((_, page) => (pages.includes(page) ? ++this.#versions[page] : 0));
    const { frozenTimes } = run;
    const bound = world.pods.filter((pod) => this.#waitsFor(pod, run));
    let isAnswered = false;
    world.tell(`${run.pod.name} takes a purge for versions ${versions}`);
    run.exchange.submit([{ effect: world.chance(0.8) ? "hard" : "soft", ...naming }], ({ unreached, isBounded }) => {
      isAnswered = true;
      world.tell(`${run.pod.name} answers for ${versions}; unreached: ${unreached}${isBounded ? "" : ", unbounded"}`);
      answered(unreached);
      if (!isBounded) return;
      this.seen[unreached.length === 0 ? "done" : "pending"]++;
      const isNamed = ({ name, site }: Pod) =>
        [name, site, `${site}/${name}`, UNLISTED].some((one) => unreached.includes(one));
      this.#promise(0, versions, unreached.length === 0 ? world.pods : bound.filter((pod) => !isNamed(pod)));
      this.#promise(MAX_DELAY_MS, versions, bound);
    });
    run.after((PATIENCE_BEATS + 1) * BEAT_MS + 1, () => {
      if (!isAnswered && run.frozenTimes === frozenTimes) throw new Error(`${run.pod.name} is late with an answer`);
    });
  }

  /** Looks at every copy without touching it, since a real request moves its stamp on. */
  inspect() {
    for (const run of this.serving()) {
      for (const [page, { url }] of PAGES.entries()) {
        const stored = run.pod.store.get(url);
        if (stored?.version < this.#floors.get(run.pod)?.[page]) this.#wouldServe(run, page, { ...stored });
      }
    }
  }

  /** A 202 binds only those whose member list shows its sender as ready; docs/purging.md states this limit. */
  #waitsFor(pod: Pod, sender: Run) {
    if (pod === sender.pod || sender.pod.site !== HOME) return true;
    return pod.run ? pod.run.viewOf(sender) === "ready" : sender.pod.listedAs === "ready" && !this.#world.isApiDown;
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

  #wouldServe({ exchange, pod }: Run, page: number, copy: Copy) {
    if (exchange.statusOf(copy) !== "valid") return false;
    if (!(copy.version < this.#floors.get(pod)?.[page])) return true;
    throw new Error(`${pod.name} serves the old body of page ${page}: version ${copy.version}, stamped ${copy.stamp}`);
  }
}

function storm(world: World, clients: Clients) {
  const [loss, repeats] = [world.pick([0, 0, 0.05, 0.3]), world.pick([0, 0.1])];
  world.weather = { loss, repeats, delayMs: world.pick([2, 100, 1500]), listDelayMs: world.pick([5, 300, 3000]) };
  const faultOdds = world.pick([0.02, 0.06]);
  for (let step = 0; step < 100; step++) {
    world.pass(world.upTo(400));
    clients.inspect();
    const run = world.pick(clients.serving());
    if (!run) continue;
    const isStaying = () => run.pod.run === run && run.exchange.self.state !== "leaving";
    const spanMs = world.random() * LONGEST_FAULT_MS;
    if (world.chance(faultOdds)) {
      if (isStaying()) world.pick(FAULTS)(world, run.pod, spanMs);
    } else if (world.chance(0.85)) clients.get(run, world.pick([0, 1, 2]));
    else if (world.chance(0.95)) clients.purge(run);
    else clients.purge(run, () => world.after(0, () => isStaying() && crash(world, run.pod, spanMs)));
  }
}

/** Safety is easy for a pool that never trusts a copy, so each history must end with hits and a 200. */
function calm(world: World, clients: Clients) {
  world.weather = { loss: 0, repeats: 0, delayMs: 2, listDelayMs: 5 };
  const isWell = ({ run, listedAs }: Pod) =>
    !listedAs || (listedAs === "ready" && run?.exchange.lease.holds() && !run.backlog);
  const isQuiet = ({ exchange }: Run) => exchange.peers.everyone.size === clients.serving().length - 1;
  for (let beats = 0; ; beats++) {
    world.pass(BEAT_MS);
    clients.inspect();
    if (beats * BEAT_MS > LONGEST_FAULT_MS && world.pods.every(isWell) && clients.serving().every(isQuiet)) break;
    if (beats * BEAT_MS > 4 * LONGEST_FAULT_MS) throw new Error("the replicas do not recover");
  }
  world.pass(2 * BEAT_MS);
  let answer: string[] | undefined;
  clients.purge(world.pick(clients.serving()), (unreached) => (answer = unreached));
  world.pass(BEAT_MS);
  if (answer?.length !== 0) throw new Error(`a healthy pool does not answer 200: ${answer}`);
  for (const { log, clock, exchange, pod } of clients.serving()) {
    const copy = { ...PAGES[0], stamp: clients.serving()[0].log.stamp(), requestedAtMs: clock.nowMs(), checked: 0 };
    if (exchange.statusOf(copy) !== "valid") throw new Error(`${pod.name} at ${log.stamp()} distrusts ${copy.stamp}`);
  }
}

/** Plays one history, and throws with its story if a promise is broken. */
export function play(seed: number, { plant, remotes }: Pick<Settings, "plant" | "remotes"> = {}) {
  // In a third of them the log is tiny, so that it drops purges and forgets sources all the time.
  const tiny = seed % 3 === 0 && { limits: { bytes: 1500, sources: 3, settleMs: 1000 }, batchBytes: 500 };
  const world = new World(seed, { maxDelayMs: MAX_DELAY_MS, plant, remotes, ...tiny });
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
