import { constants, type ServerHttp2Session, type ServerHttp2Stream } from "node:http2";
import type { RemoteSettings } from "../../../crds/site/replication.ts";
import { tokenList } from "../../http/hop-by-hop.ts";
import { problemResponse } from "../../http/local-response.ts";
import type { Request } from "../../http/request.ts";
import type { Response } from "../../http/response.ts";
import { challenge, upgrade } from "./accept.ts";
import type { LinkConnection } from "./connection.ts";
import { readFrame, toFrame } from "./frames.ts";
import type { LinkKey } from "./keys.ts";
import type { LinkedReplica, SiteLink, SiteLinks } from "./links.ts";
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

/** Anybody can start a handshake. The oldest gives way, so those that stall cannot keep a real remote out. */
const MAX_HANDSHAKES = 128;
/** A link that is retired still takes the requests that were sent before its remote heard so. */
const CROSSING_MS = 5000;

export interface AuthorizedRemote {
  role: Exclude<RemoteSettings["role"], "Mirror">;
  keys: LinkKey[];
}

export interface LinkHandlers {
  links: SiteLinks;
  ours(): Hello;
  fetch(stream: ServerHttp2Stream): void;
  heard(remote: string): void;
  wrongSecret(remote: string): void;
}

function refusal(status: number, message: string): Response {
  const headers = { [REFUSAL_FIELD]: message };
  return problemResponse({ status, reason: "link-refused", message, proxyError: "http_request_denied", headers });
}

/** Where a home takes links. */
export class LinkServer {
  readonly #desk: LinkHandlers;
  readonly #shaking = new Set<LinkConnection>();
  readonly #proven = new Map<
    LinkConnection,
    { name: string; key: LinkKey; role: AuthorizedRemote["role"] | undefined }
  >();
  #guests = new Map<string, AuthorizedRemote>();
  #isLeaving = false;

  constructor(desk: LinkHandlers) {
    this.#desk = desk;
  }

  /** A link whose secret is no longer listed ends. Its remote may have another, and what it is reading goes on. */
  setAuthorizedRemotes(guests: Map<string, AuthorizedRemote>): void {
    this.#guests = guests;
    for (const [wire, { name, key, role }] of this.#proven) {
      const keys = guests.get(name)?.keys;
      if (!keys) wire.destroy(new Error("the remote is no longer listed"));
      else if (!keys.some(({ identity }) => identity === key.identity)) wire.retire("its secret has been replaced");
      else if (role !== guests.get(name)!.role) wire.retire("its role has changed");
    }
  }

  receive(request: Request): Response {
    const name = new URLSearchParams(request.target.split("?")[1]).get("remote") ?? "";
    if (this.#isLeaving) return refusal(503, "this replica of the home is leaving");
    if (!this.#guests.has(name)) return refusal(403, "the home lists no such replica; add its name to spec.remotes");
    if (!tokenList(request.headers.get("sec-websocket-protocol") ?? "").includes(LINK_PROTOCOL)) {
      return refusal(400, `the home speaks ${LINK_PROTOCOL}; upgrade the older of the two sites`);
    }
    const upgraded = upgrade(request);
    if (!upgraded) return refusal(400, "the request is not a WebSocket's; let what stands between pass those");

    const { wire, response } = upgraded;
    const [oldest] = this.#shaking.add(wire);
    if (this.#shaking.size > MAX_HANDSHAKES) oldest!.destroy(new Error("too many handshakes are under way"));
    void wire.ended.then(() => this.#shaking.delete(wire) || this.#proven.delete(wire));
    challenge(wire, {
      keys: () => this.#guests.get(name)?.keys ?? [],
      wrongSecret: () => this.#desk.wrongSecret(name),
      proven: (session, key) => {
        if (!this.#shaking.delete(wire)) return;
        this.#proven.set(wire, { name, key, role: this.#guests.get(name)?.role });
        this.#serve(wire, session, name);
        // The secret may have been replaced during the handshake.
        this.setAuthorizedRemotes(this.#guests);
      },
    });
    return response;
  }

  /** Sends the remotes to the other replicas. */
  leave(): void {
    this.#isLeaving = true;
    for (const wire of [...this.#shaking, ...this.#proven.keys()]) wire.retire("this replica is leaving");
  }

  close(): void {
    for (const wire of [...this.#shaking, ...this.#proven.keys()]) wire.destroy(new Error("this replica has stopped"));
  }

  #serve(wire: LinkConnection, session: ServerHttp2Session, site: string): void {
    const { links, ours, fetch, heard } = this.#desk;
    let link: SiteLink | undefined;
    let refusesFromMs = Infinity;
    wire.closed.addEventListener("abort", () => (refusesFromMs = performance.now() + CROSSING_MS));
    const greet = async (stream: ServerHttp2Stream): Promise<void> => {
      const { replica } = hello.parse(await readFrame(stream));
      if (wire.closed.aborted) return;
      const other: LinkedReplica = { site, role: this.#guests.get(site)!.role, replica };
      link = { other, closed: wire.closed, destroy: (error) => wire.destroy(error) };
      wire.onHeard = () => heard(site);
      wire.establish(stream);
      wire.onHeard();
      links.add(link);
      stream.respond();
      stream.write(toFrame(ours()));
    };
    session.on("stream", (stream, { ":path": path = "" }) => {
      const topic = path.startsWith(TOPIC_PATH) ? path.slice(TOPIC_PATH.length) : "";
      stream.on("error", () => {});
      if (stream.closed || stream.destroyed) return;
      if (!link && path === HELLO_PATH) greet(stream).catch((error: Error) => wire.destroy(error));
      else if (!link || performance.now() > refusesFromMs) stream.close(constants.NGHTTP2_REFUSED_STREAM);
      else if (path === FETCH_PATH) fetch(stream);
      else if (path.startsWith(CALL_PATH)) void links.answer(path.slice(CALL_PATH.length), link, stream);
      else if (links.topics.includes(topic)) {
        stream.respond();
        void links.run(topic, link, stream);
      } else stream.respond({ ":status": 404 }, { endStream: true });
    });
  }
}
