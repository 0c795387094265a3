import { EventEmitter } from "node:events";
import { constants, type ServerHttp2Session, type ServerHttp2Stream } from "node:http2";
import { tokenList } from "../../http/hop-by-hop.ts";
import { problemResponse } from "../../http/local-response.ts";
import type { Request } from "../../http/request.ts";
import type { Response } from "../../http/response.ts";
import type { Context } from "../../runtime/component.ts";
import type { Cache } from "../../serve/cache.ts";
import { HOME_CONFIG_TOPIC, type HomeConfig } from "../home-config.ts";
import { acceptTls, acceptWebSocket } from "./accept.ts";
import type { LinkConnection } from "./connection.ts";
import { handleRemoteFetch } from "./fetch-server.ts";
import { readFrame, toFrame } from "./frames.ts";
import { type AuthorizedRemote, hasKey, type LinkKey } from "./keys.ts";
import type { SiteLink, SiteLinks, TopicChannel } from "./links.ts";
import {
  CALL_PATH,
  FETCH_PATH,
  hello,
  type Hello,
  HELLO_PATH,
  LINK_PROTOCOL,
  REFUSAL_FIELD,
  TOPIC_PATH,
} from "./protocol.ts";

/** Anybody can start a handshake. The oldest is dropped, so that stalled ones cannot keep a real remote out. */
const MAX_HANDSHAKES = 128;
/** For this long, a retired link still serves the requests that its remote sent before it learnt of that. */
const RETIRE_GRACE_MS = 5000;

function refusal(status: number, message: string): Response {
  const headers = { [REFUSAL_FIELD]: message };
  return problemResponse({ status, reason: "link-refused", message, proxyError: "http_request_denied", headers });
}

/**
 * The side of a link that is dialled: a home or a Backup. It authenticates remotes, keeps them supplied with the home's
 * configuration, and routes their streams. Its events carry the name of a remote.
 */
export class LinkServer extends EventEmitter<{ alive: [string]; wrongSecret: [string] }> {
  readonly #context: Context;
  readonly #links: SiteLinks;
  readonly #cache: Pick<Cache, "serveRemote">;
  readonly #handshaking = new Set<LinkConnection>();
  readonly #authenticated = new Map<LinkConnection, { name: string; key: LinkKey; role: string | undefined }>();
  readonly #configChannels = new Set<TopicChannel>();
  #site = "";
  #remotes = new Map<string, AuthorizedRemote>();
  #homeConfig: HomeConfig | undefined;
  #isLeaving = false;

  constructor(context: Context, links: SiteLinks, cache: Pick<Cache, "serveRemote">) {
    super();
    [this.#context, this.#links, this.#cache] = [context, links, cache];
  }

  /** `site` is the name that this site gives in its hello. */
  configure(site: string, remotes: Map<string, AuthorizedRemote>, homeConfig: HomeConfig | undefined): void {
    [this.#site, this.#remotes, this.#homeConfig] = [site, remotes, homeConfig];
    this.#links.topic(HOME_CONFIG_TOPIC, (channel) => {
      this.#configChannels.add(channel);
      this.#sendConfig(channel);
      return { close: () => this.#configChannels.delete(channel) };
    });
    this.#closeUnauthorized();
    for (const channel of this.#configChannels) this.#sendConfig(channel);
  }

  accept(request: Request): Response {
    const name = new URLSearchParams(request.target.split("?")[1]).get("remote") ?? "";
    if (this.#isLeaving) return refusal(503, "this replica of the home is leaving");
    if (!this.#remotes.has(name)) return refusal(403, "the home lists no such replica; add its name to spec.remotes");
    if (!tokenList(request.headers.get("sec-websocket-protocol") ?? "").includes(LINK_PROTOCOL)) {
      return refusal(400, `the home speaks ${LINK_PROTOCOL}; upgrade the older of the two sites`);
    }
    const upgraded = acceptWebSocket(request);
    if (!upgraded) return refusal(400, "the request is not a WebSocket's; let what stands between pass those");

    const { connection, response } = upgraded;
    const [oldest] = this.#handshaking.add(connection);
    if (this.#handshaking.size > MAX_HANDSHAKES) oldest!.destroy(new Error("too many handshakes are under way"));
    void connection.ended.then(() => this.#handshaking.delete(connection) || this.#authenticated.delete(connection));
    acceptTls(connection, {
      keys: () => this.#remotes.get(name)?.keys ?? [],
      onWrongSecret: () => this.emit("wrongSecret", name),
      onAuthenticated: (session, key) => {
        if (!this.#handshaking.delete(connection)) return;
        this.#authenticated.set(connection, { name, key, role: this.#remotes.get(name)?.role });
        this.#serve(connection, session, name);
        // The secret may have been replaced during the handshake.
        this.#closeUnauthorized();
      },
    });
    return response;
  }

  /** Makes the remotes dial again, so that they reach another replica. */
  leave(): void {
    this.#isLeaving = true;
    for (const connection of this.#connections()) connection.retire("this replica is leaving");
  }

  close(): void {
    for (const connection of this.#connections()) connection.destroy(new Error("this replica has stopped"));
  }

  #connections(): LinkConnection[] {
    return [...this.#handshaking, ...this.#authenticated.keys()];
  }

  /** A remote that is still listed may have another valid secret, so its responses in flight are left to finish. */
  #closeUnauthorized(): void {
    for (const [connection, { name, key, role }] of this.#authenticated) {
      const remote = this.#remotes.get(name);
      if (!remote) connection.destroy(new Error("the remote is no longer listed"));
      else if (!hasKey(remote.keys, key)) connection.retire("its secret has been replaced");
      else if (role !== remote.role) connection.retire("its role has changed");
    }
  }

  #sendConfig(channel: TopicChannel): void {
    const config = this.#homeConfig;
    if (config) channel.send(channel.link.other.role === "Backup" ? config : { ...config, forBackup: undefined });
  }

  #serve(connection: LinkConnection, session: ServerHttp2Session, site: string): void {
    const links = this.#links;
    let link: SiteLink | undefined;
    let refusesFromMs = Infinity;
    connection.closed.addEventListener("abort", () => (refusesFromMs = performance.now() + RETIRE_GRACE_MS));
    const handleHello = async (stream: ServerHttp2Stream): Promise<void> => {
      const { replica } = hello.parse(await readFrame(stream));
      if (connection.closed.aborted) return;
      link = { other: { site, role: this.#remotes.get(site)!.role, replica }, connection };
      connection.on("alive", () => this.emit("alive", site)).establish(stream);
      this.emit("alive", site);
      links.add(link);
      stream.respond();
      const ours: Hello = { site: this.#site, replica: this.#context.host.replica, topics: links.topics };
      stream.write(toFrame(ours));
    };
    session.on("stream", (stream, { ":path": path = "" }) => {
      const topic = path.startsWith(TOPIC_PATH) ? path.slice(TOPIC_PATH.length) : "";
      stream.on("error", () => {});
      if (stream.closed || stream.destroyed) return;
      if (!link && path === HELLO_PATH) handleHello(stream).catch((error: Error) => connection.destroy(error));
      else if (!link || performance.now() > refusesFromMs) stream.close(constants.NGHTTP2_REFUSED_STREAM);
      else if (path === FETCH_PATH) void handleRemoteFetch(stream, this.#cache, this.#context);
      else if (path.startsWith(CALL_PATH)) void links.rpc.serve(path.slice(CALL_PATH.length), link.other, stream);
      else if (links.topics.includes(topic)) {
        stream.respond();
        void links.runTopic(topic, link, stream);
      } else stream.respond({ ":status": 404 }, { endStream: true });
    });
  }
}
