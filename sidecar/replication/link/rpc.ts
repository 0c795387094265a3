import type { ServerHttp2Stream } from "node:http2";
import { HOME } from "../../purge/sync/sites.ts";
import { RpcEndpoint } from "../../runtime/rpc.ts";
import { cancel } from "./bodies.ts";
import { readFrame, toFrame } from "./frames.ts";
import type { LinkedReplica, SiteLink } from "./links.ts";
import { CALL_PATH } from "./protocol.ts";

/** The one frame that each side sends on a call's stream. The field names are wire names. */
interface CallFrame {
  body?: unknown;
  /** In a response: the message of the error that the call failed with. */
  fault?: string;
}

/** RPC from a remote to its home, as one stream of their link for each call. The only target is {@link HOME}. */
export class SiteRpc extends RpcEndpoint<LinkedReplica> {
  readonly #links: ReadonlySet<SiteLink>;

  constructor(links: ReadonlySet<SiteLink>) {
    super("the home");
    this.#links = links;
  }

  /** Serves a stream that a remote has opened for a call. */
  async serve(name: string, caller: LinkedReplica, stream: ServerHttp2Stream): Promise<void> {
    stream.respond();
    let frame: Buffer;
    try {
      const { body } = (await readFrame<CallFrame>(stream))!;
      frame = toFrame({ body: await this.dispatch(name, body, caller) });
    } catch (error) {
      frame = toFrame({ fault: (error as Error).message });
    }
    if (stream.writable) stream.resume().end(frame);
  }

  protected override async send(site: string, name: string, body: unknown, signal?: AbortSignal): Promise<unknown> {
    const connection = this.#links.values().find(({ other }) => site === HOME && other.role === "Home")?.connection;
    if (!connection) throw new Error(`there is no link to the ${site}`);
    const frame = toFrame({ body });
    const stream = connection.open(CALL_PATH + name).end(frame);
    const abort = (): void => cancel(stream);
    signal?.addEventListener("abort", abort);
    connection.closed.addEventListener("abort", abort);
    try {
      const reply = await readFrame<CallFrame>(stream);
      if (!reply || reply.fault !== undefined) throw new Error(reply?.fault ?? "the link broke");
      return reply.body;
    } finally {
      signal?.removeEventListener("abort", abort);
      connection.closed.removeEventListener("abort", abort);
      abort();
    }
  }
}
