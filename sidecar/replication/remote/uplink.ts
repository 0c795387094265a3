import { EventEmitter, once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import type { Context } from "../../runtime/component.ts";
import type { LinkConnection } from "../link/connection.ts";
import { type DialledLink, dialLink, type LinkTarget, WrongSecret } from "../link/dial.ts";
import type { LinkKey } from "../link/keys.ts";
import type { SiteLink, SiteLinks } from "../link/links.ts";
import { TOPIC_PATH } from "../link/protocol.ts";

const FIRST_PAUSE_MS = 50;
const LONGEST_PAUSE_MS = 2000;

export interface UplinkRoute extends LinkTarget {
  /** This site's name among the home's remotes. */
  name: string;
  keys: LinkKey[];
}

export interface UplinkFault {
  reason: "WrongSecret" | "Unreachable";
  message: string;
}

export type UplinkState =
  | { is: "dialling" }
  | { is: "up"; link: SiteLink; wire: LinkConnection; key: LinkKey }
  | { is: "down"; fault: UplinkFault };

function faultOf(error: Error, { url }: UplinkRoute): UplinkFault {
  return error instanceof WrongSecret
    ? { reason: "WrongSecret", message: `${url} does not have this site's secret; give both sites the same one` }
    : { reason: "Unreachable", message: `cannot link to ${url}: ${error.message}` };
}

/** Keeps one link up from this replica to one other site. */
export class Uplink {
  state: UplinkState = { is: "dialling" };
  lastSeenMs: number | undefined;

  readonly #context: Context;
  readonly #links: SiteLinks;
  readonly #role: "Home" | "Backup";
  readonly #changes = new EventEmitter().setMaxListeners(0);
  /** Retired ones too, until their last body is read. */
  readonly #wires = new Set<LinkConnection>();
  readonly #running: Promise<void>;
  #route: UplinkRoute | undefined;
  #interruption = new AbortController();

  constructor(context: Context, links: SiteLinks, route: UplinkRoute, role: "Home" | "Backup" = "Home") {
    [this.#context, this.#links, this.#route, this.#role] = [context, links, route, role];
    this.#running = this.#run();
  }

  /** The link stays if the new route would have led to it. */
  setRoute(route: UplinkRoute): void {
    const { state } = this;
    const before = this.#route;
    this.#route = route;
    const isSame = (omit: object): boolean =>
      JSON.stringify({ ...before, ...omit }) === JSON.stringify({ ...route, ...omit });
    if (state.is !== "up") {
      if (!isSame({})) this.#interruption.abort();
    } else if (!isSame({ keys: [] }) || !route.keys.some(({ identity }) => identity === state.key.identity)) {
      state.wire.retire("spec.replicaOf has changed");
    }
  }

  /** Resolves when the state is no longer `dialling`, or at the signal. */
  async settled(signal: AbortSignal): Promise<void> {
    while (this.state.is === "dialling" && this.#route && !signal.aborted) {
      await once(this.#changes, "change", { signal }).catch(() => {});
    }
  }

  async close(): Promise<void> {
    this.#route = undefined;
    this.#interruption.abort();
    for (const wire of this.#wires) wire.destroy(new Error("this replica has stopped"));
    this.#changes.emit("change");
    await this.#running;
  }

  async #run(): Promise<void> {
    for (let setbacks = 0; this.#route;) {
      const route = this.#route;
      const { signal } = (this.#interruption = new AbortController());
      const startMs = performance.now();
      try {
        const { closed } = await this.#connect(route, signal);
        if (!closed.aborted) await once(closed, "abort");
        if (performance.now() - startMs > LONGEST_PAUSE_MS) setbacks = 0;
      } catch (error) {
        // A replica of the home that is leaving may take the next attempt too, so requests wait out a few.
        const isPassing = this.state.is === "dialling" && this.lastSeenMs !== undefined && setbacks < 3;
        if (!signal.aborted && !isPassing) this.#fail(faultOf(error as Error, route));
      }
      const pauseMs = Math.min(FIRST_PAUSE_MS * (2 ** setbacks++ - 1), LONGEST_PAUSE_MS);
      await sleep(pauseMs * (0.5 + Math.random() / 2), undefined, { signal }).catch(() => {});
    }
  }

  /** Tries each value of the secret in turn. */
  async #connect(route: UplinkRoute, signal: AbortSignal, [key, ...others] = route.keys): Promise<SiteLink> {
    const ours = { site: route.name, replica: this.#context.host.replica, topics: this.#links.topics };
    try {
      signal.throwIfAborted();
      return this.#adopt(await dialLink(route, key!, ours, signal), key!);
    } catch (error) {
      if (error instanceof WrongSecret && others.length > 0) return this.#connect(route, signal, others);
      throw error;
    }
  }

  #adopt({ wire, theirs }: DialledLink, key: LinkKey): SiteLink {
    const links = this.#links;
    const other = { site: theirs.site, role: this.#role, replica: theirs.replica };
    const link: SiteLink = { other, closed: wire.closed, destroy: (error) => wire.destroy(error) };
    this.#wires.add(wire);
    void wire.ended.then(() => this.#wires.delete(wire));
    wire.closed.throwIfAborted();
    wire.onHeard = () => (this.lastSeenMs = this.#context.clock.nowMs());
    wire.onHeard();
    wire.closed.addEventListener("abort", () => this.#become({ is: "dialling" }));
    links.add(link, (path) => wire.open(path));
    for (const topic of links.topics.filter((name) => theirs.topics.includes(name))) {
      void links.run(topic, link, wire.open(TOPIC_PATH + topic));
    }
    if (!wire.closed.aborted) this.#become({ is: "up", link, wire, key });
    return link;
  }

  #fail(fault: UplinkFault): void {
    const isNews = this.state.is !== "down" || this.state.fault.message !== fault.message;
    if (isNews)
      this.#context.log.warn(
        { cause: fault.message },
        `there is no link to ${this.#role === "Home" ? "the home" : "a backup"}`,
      );
    this.#become({ is: "down", fault });
  }

  #become(state: UplinkState): void {
    this.state = state;
    this.#changes.emit("change");
  }
}
