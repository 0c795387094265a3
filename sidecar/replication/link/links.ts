import type { Http2Stream, ServerHttp2Stream } from "node:http2";
import type { Logger } from "pino";
import type { ReplicaOfSettings } from "../../../crds/site/replication.ts";
import { cancel } from "./bodies.ts";
import { readFrame, toFrame } from "./frames.ts";
import { CALL_PATH } from "./protocol.ts";

/** The replica at the other end of a link. */
export interface LinkedReplica {
  /** A remote's name among `remotes`, which its secret proves, or the name of the home's CacheSite. */
  site: string;
  role: "Home" | ReplicaOfSettings["role"];
  replica: string;
}

/** An authenticated, encrypted connection between one replica of a remote and one replica of its home. */
export interface SiteLink {
  readonly other: LinkedReplica;
  /** Aborts, with an Error that says why, when the link takes no more messages. A new link is another object. */
  readonly closed: AbortSignal;
  /** Breaks the link. The remote dials again. */
  destroy(error: Error): void;
}

/** One topic on one link: JSON messages both ways, in order, until the link closes. */
export interface TopicChannel {
  readonly link: SiteLink;
  /** False: wait for {@link drained} before sending more. A sender that never waits breaks the link in the end. */
  send(message: unknown): boolean;
  /** Resolves when more may be sent, or the channel has closed. */
  drained(): Promise<void>;
}

export interface Subscriber {
  /** The next message waits for a promise that this returns. If it fails, the link is broken. */
  message(message: unknown): void | Promise<void>;
  /** Called once, and no message follows. */
  close?(): void;
}

export type Topic = (channel: TopicChannel) => Subscriber;

/** `signal` aborts if the caller gives up, or the link breaks. */
export type Answerer = (body: unknown, from: LinkedReplica, signal: AbortSignal) => unknown;

const MAX_UNSENT_BYTES = 16 * 2 ** 20;

/** The links of this replica. A remote's replica has at most one; a home's has any number, or none. */
export class SiteLinks {
  readonly #live = new Set<SiteLink>();
  readonly #topics = new Map<string, Topic>();
  readonly #answerers = new Map<string, Answerer>();
  readonly #openers = new WeakMap<SiteLink, (path: string) => Http2Stream>();
  readonly #watchers: ((link: SiteLink) => void)[] = [];
  readonly #log: Logger;

  constructor(log: Logger) {
    this.#log = log;
  }

  get live(): ReadonlySet<SiteLink> {
    return this.#live;
  }

  get topics(): string[] {
    return [...this.#topics.keys()];
  }

  /** Calls `open` on both sides of each later link. Put a version in the name, as in `purge.1`. */
  topic(name: string, open: Topic): void {
    this.#topics.set(name, open);
  }

  /** Tells of each later link as it opens. */
  watch(onOpen: (link: SiteLink) => void): void {
    this.#watchers.push(onOpen);
  }

  /** Answers the remotes' calls of that name. */
  handle(name: string, answerer: Answerer): void {
    this.#answerers.set(name, answerer);
  }

  /** Asks the home, and waits for as long as that takes. Rejects if there is no link, or the home cannot answer. */
  async call(name: string, body: unknown, signal: AbortSignal): Promise<unknown> {
    const link = [...this.#live].find(({ other }) => other.role === "Home");
    if (!link) throw new Error("there is no link to the home");
    signal.throwIfAborted();
    const frame = toFrame({ body });
    const stream = this.#openers.get(link)!(CALL_PATH + name).end(frame);
    const giveUp = (): void => cancel(stream);
    signal.addEventListener("abort", giveUp);
    link.closed.addEventListener("abort", giveUp);
    try {
      const reply = (await readFrame(stream)) as { body?: unknown; fault?: string } | undefined;
      signal.throwIfAborted();
      if (!reply || reply.fault !== undefined) throw new Error(reply?.fault ?? "the link broke");
      return reply.body;
    } finally {
      signal.removeEventListener("abort", giveUp);
      link.closed.removeEventListener("abort", giveUp);
      giveUp();
    }
  }

  /** The home's side of {@link call}. */
  async answer(name: string, link: SiteLink, stream: ServerHttp2Stream): Promise<void> {
    const gone = new AbortController();
    stream.once("close", () => gone.abort()).respond();
    let frame: Buffer;
    try {
      const answerer = this.#answerers.get(name);
      if (!answerer) throw new Error(`the home does not know the call ${name}`);
      const { body } = (await readFrame(stream)) as { body: unknown };
      frame = toFrame({ body: await answerer(body, link.other, gone.signal) });
    } catch (error) {
      frame = toFrame({ fault: (error as Error).message });
    }
    if (stream.writable) stream.resume().end(frame);
  }

  /** A remote also says how to open a stream on it. */
  add(link: SiteLink, open?: (path: string) => Http2Stream): void {
    if (open) this.#openers.set(link, open);
    const log = this.#log.child(link.other);
    this.#live.add(link);
    link.closed.addEventListener("abort", () => {
      this.#live.delete(link);
      log.info({ cause: (link.closed.reason as Error).message }, "a link is closed");
    });
    log.info("a link is open");
    for (const onOpen of this.#watchers) onOpen(link);
  }

  /** Runs a topic on a stream of its own, so that a slow one holds up no other. */
  async run(name: string, link: SiteLink, stream: Http2Stream): Promise<void> {
    if (link.closed.aborted) return void stream.destroy();
    const subscriber = this.#topics.get(name)!(channelOn(link, stream));
    link.closed.addEventListener("abort", () => {
      stream.destroy();
      subscriber.close?.();
    });
    try {
      for (let message; (message = await readFrame(stream)) !== undefined && !link.closed.aborted;) {
        await subscriber.message(message);
      }
    } catch (error) {
      this.#log.warn({ ...link.other, topic: name, err: error }, "a message from another site could not be taken");
      link.destroy(new Error(`a message of ${name} could not be taken`));
    }
  }
}

function channelOn(link: SiteLink, stream: Http2Stream): TopicChannel {
  let draining: Promise<void> | undefined;
  return {
    link,
    send(message) {
      if (stream.writableLength > MAX_UNSENT_BYTES) link.destroy(new Error("the other site takes messages too slowly"));
      return stream.writable && stream.write(toFrame(message));
    },
    drained() {
      if (!stream.writableNeedDrain) return new Promise(setImmediate);
      return (draining ??= new Promise((resolve) => {
        const done = (): void => {
          stream.off("drain", done).off("close", done);
          draining = undefined;
          resolve();
        };
        stream.on("drain", done).on("close", done);
      }));
    },
  };
}
