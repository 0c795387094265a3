import type { Http2Stream } from "node:http2";
import type { Logger } from "pino";
import type { ReplicaOfSettings } from "../../../crds/site/replication.ts";
import type { LinkConnection } from "./connection.ts";
import { firstEvent, readFrame, toFrame } from "./frames.ts";
import { SiteRpc } from "./rpc.ts";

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
  readonly connection: LinkConnection;
}

/** One topic on one link: JSON messages both ways, in order, until the link closes. */
export interface TopicChannel {
  readonly link: SiteLink;
  /** Returns false if the sender should wait for {@link drained}. One that never waits breaks the link in the end. */
  send(message: unknown): boolean;
  /** Resolves when more may be sent, or the channel has closed. */
  drained(): Promise<void>;
}

export interface Subscriber {
  /** The next message waits for a promise that this returns. If it fails, the link is broken. */
  message?(message: unknown): void | Promise<void>;
  /** Called once, and no message follows. */
  close?(): void;
}

type Subscribe = (channel: TopicChannel) => Subscriber;

const MAX_UNSENT_BYTES = 16 * 2 ** 20;

/** The open links of this replica, and the topics that run on them. A remote's replica has at most one link. */
export class SiteLinks {
  readonly live = new Set<SiteLink>();
  readonly rpc = new SiteRpc(this.live);
  readonly #topics = new Map<string, Subscribe>();
  readonly #log: Logger;

  constructor(log: Logger) {
    this.#log = log;
  }

  get topics(): string[] {
    return [...this.#topics.keys()];
  }

  /** Calls `subscribe` for each later link on which both sides know the topic. Names end in a version: `purge.1`. */
  topic(name: string, subscribe: Subscribe): void {
    this.#topics.set(name, subscribe);
  }

  add(link: SiteLink): void {
    const { closed } = link.connection;
    const log = this.#log.child(link.other);
    this.live.add(link);
    closed.addEventListener("abort", () => {
      this.live.delete(link);
      log.info({ cause: (closed.reason as Error).message }, "a link is closed");
    });
    log.info("a link is open");
  }

  /** Runs a topic on a stream of its own, so that a slow one holds up no other. */
  async runTopic(name: string, link: SiteLink, stream: Http2Stream): Promise<void> {
    const { closed } = link.connection;
    if (closed.aborted) return void stream.destroy();
    const subscriber = this.#topics.get(name)!(channelOn(link, stream));
    closed.addEventListener("abort", () => {
      stream.destroy();
      subscriber.close?.();
    });
    try {
      for (let message; (message = await readFrame(stream)) !== undefined && !closed.aborted;) {
        await subscriber.message?.(message);
      }
    } catch (error) {
      this.#log.warn({ ...link.other, topic: name, err: error }, "a message from another site could not be taken");
      link.connection.destroy(new Error(`a message of ${name} could not be taken`));
    }
  }
}

function channelOn(link: SiteLink, stream: Http2Stream): TopicChannel {
  let draining: Promise<void> | undefined;
  return {
    link,
    send(message) {
      if (stream.writableLength > MAX_UNSENT_BYTES)
        link.connection.destroy(new Error("the other site takes messages too slowly"));
      return stream.writable && stream.write(toFrame(message));
    },
    drained() {
      if (!stream.writableNeedDrain) return new Promise(setImmediate);
      return (draining ??= firstEvent(stream, ["drain", "close"]).then(() => (draining = undefined)));
    },
  };
}
