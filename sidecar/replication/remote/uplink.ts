import { EventEmitter, once } from "node:events";
import type { Context } from "../../runtime/component.ts";
import { pause } from "../../runtime/wait.ts";
import type { LinkConnection } from "../link/connection.ts";
import { type DialledLink, dialLink, type LinkTarget, WrongSecret } from "../link/dial.ts";
import { hasKey, type LinkKey } from "../link/keys.ts";
import type { SiteLinks } from "../link/links.ts";
import { TOPIC_PATH } from "../link/protocol.ts";

const FIRST_BACKOFF_MS = 50;
const MAX_BACKOFF_MS = 2000;

export interface UplinkRoute extends LinkTarget {
  /** This site's name among the home's remotes. */
  name: string;
  keys: LinkKey[];
}

interface UplinkFault {
  reason: "WrongSecret" | "Unreachable";
  message: string;
}

type UplinkState =
  { is: "dialling" } | { is: "up"; connection: LinkConnection; key: LinkKey } | { is: "down"; fault: UplinkFault };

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
  /** Includes retired connections, until their last body is read. */
  readonly #connections = new Set<LinkConnection>();
  readonly #running: Promise<void>;
  #route: UplinkRoute | undefined;
  #attempt = new AbortController();

  constructor(context: Context, links: SiteLinks, route: UplinkRoute, role: "Home" | "Backup" = "Home") {
    [this.#context, this.#links, this.#route, this.#role] = [context, links, route, role];
    this.#running = this.#run();
  }

  /** An open link is kept if the new route has the same target and still has its key. */
  setRoute(route: UplinkRoute): void {
    const { state } = this;
    const before = this.#route;
    this.#route = route;
    const isSame = (omit: object): boolean =>
      JSON.stringify({ ...before, ...omit }) === JSON.stringify({ ...route, ...omit });
    if (state.is !== "up") {
      if (!isSame({})) this.#attempt.abort();
    } else if (!isSame({ keys: [] }) || !hasKey(route.keys, state.key)) {
      state.connection.retire("spec.replicaOf has changed");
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
    this.#attempt.abort();
    for (const connection of this.#connections) connection.destroy(new Error("this replica has stopped"));
    this.#changes.emit("change");
    await this.#running;
  }

  async #run(): Promise<void> {
    for (let failures = 0; this.#route;) {
      const route = this.#route;
      const { signal } = (this.#attempt = new AbortController());
      const startMs = performance.now();
      try {
        const { closed } = await this.#connect(route, signal);
        if (!closed.aborted) await once(closed, "abort");
        if (performance.now() - startMs > MAX_BACKOFF_MS) failures = 0;
      } catch (error) {
        // The first attempts after a link closes may reach the same leaving replica, so the state stays `dialling`.
        const isTransient = this.state.is === "dialling" && this.lastSeenMs !== undefined && failures < 3;
        if (!signal.aborted && !isTransient) this.#fail(faultOf(error as Error, route));
      }
      const backoffMs = Math.min(FIRST_BACKOFF_MS * (2 ** failures++ - 1), MAX_BACKOFF_MS);
      await pause(backoffMs * (0.5 + Math.random() / 2), signal);
    }
  }

  /** Tries each value of the secret in turn. */
  async #connect(route: UplinkRoute, signal: AbortSignal, [key, ...others] = route.keys): Promise<LinkConnection> {
    const ours = { site: route.name, replica: this.#context.host.replica, topics: this.#links.topics };
    try {
      signal.throwIfAborted();
      return this.#addLink(await dialLink(route, key!, ours, signal), key!);
    } catch (error) {
      if (error instanceof WrongSecret && others.length > 0) return this.#connect(route, signal, others);
      throw error;
    }
  }

  #addLink({ connection, theirs }: DialledLink, key: LinkKey): LinkConnection {
    const links = this.#links;
    const link = { other: { site: theirs.site, role: this.#role, replica: theirs.replica }, connection };
    this.#connections.add(connection);
    void connection.ended.then(() => this.#connections.delete(connection));
    connection.closed.throwIfAborted();
    this.lastSeenMs = this.#context.clock.nowMs();
    connection.on("alive", () => (this.lastSeenMs = this.#context.clock.nowMs()));
    connection.closed.addEventListener("abort", () => this.#setState({ is: "dialling" }));
    links.add(link);
    for (const topic of links.topics.filter((name) => theirs.topics.includes(name))) {
      void links.runTopic(topic, link, connection.open(TOPIC_PATH + topic));
    }
    if (!connection.closed.aborted) this.#setState({ is: "up", connection, key });
    return connection;
  }

  #fail(fault: UplinkFault): void {
    const isNew = this.state.is !== "down" || this.state.fault.message !== fault.message;
    const other = this.#role === "Home" ? "the home" : "a backup";
    if (isNew) this.#context.log.warn({ cause: fault.message }, `there is no link to ${other}`);
    this.#setState({ is: "down", fault });
  }

  #setState(state: UplinkState): void {
    this.state = state;
    this.#changes.emit("change");
  }
}
