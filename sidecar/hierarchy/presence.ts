import { parseCacheControl } from "../cache/directives.ts";
import type { Admission } from "../filters/admission.ts";
import type { SyntheticRequest } from "../filters/identify/synthetic-request.ts";
import type { ForwardProxy } from "../forward/forward.ts";
import type { Address } from "../http/address.ts";
import type { ClientRequest } from "../http/client-request.ts";
import { Fields } from "../http/fields.ts";
import type { Admitted } from "../http/filter.ts";
import { isProblem, problemResponse } from "../http/local-response.ts";
import type { Handler, Request } from "../http/request.ts";
import type { Response } from "../http/response.ts";
import type { Stage } from "../http/stage.ts";
import type { PoolClient } from "../pool/client.ts";
import { decodePeerRequest, encodePeerRequest, type PeerFetchMessage } from "../pool/wire.ts";
import type { Current } from "../runtime/component.ts";
import type { RpcMethod } from "../runtime/rpc.ts";
import { waitAtMost } from "../runtime/wait.ts";
import type { Cache } from "../serve/cache.ts";
import { NOT_STORED } from "../serve/serve.ts";
import type { CacheQuery } from "./protocols.ts";

export interface PresenceDependencies {
  pool: Pick<PoolClient, "rpc" | "ownerOf">;
  cache: Pick<Cache, "explain">;
  admission: Admission;
  forward: Current<Pick<ForwardProxy, "pinAddresses"> | undefined>;
}

type Presence = "fresh" | "other-variant" | "none";

/** The reply to the `holds.1` call. Its field names and values go over the wire. */
interface PresenceReply {
  key: string;
  holding: Presence;
}

const HOLDS: RpcMethod<PeerFetchMessage, PresenceReply> = { name: "holds.1" };
/** How long to wait for the owner. A quick miss serves a neighbour better than a late hit. */
const OWNER_TIMEOUT_MS = 1000;
const NEVER_ABORTS = new AbortController().signal;

function withoutDirective(headers: Fields): Fields {
  const others = headers
    .get("cache-control")
    ?.split(",")
    .filter((directive) => directive.trim().toLowerCase() !== "only-if-cached");
  return others?.length ? headers.set("Cache-Control", others.join(",")) : headers.without(["cache-control"]);
}

/** Checks whether the pool has a response. Any replica may get a neighbour's query, so it also asks the key's owner. */
export class PresenceCheck {
  readonly #deps: PresenceDependencies;
  readonly #replica: string;

  constructor(deps: PresenceDependencies, replica: string) {
    this.#deps = deps;
    this.#replica = replica;
    deps.pool.rpc.handle(HOLDS, (message) => this.#checkLocally(decodePeerRequest(message, NEVER_ABORTS).request));
  }

  /** Whether the sender would get a stored copy if it asked for one. */
  async has({ url, headers }: CacheQuery, sender: Address): Promise<boolean> {
    if (!/^https?:\/\//i.test(url)) return false;
    const request = await this.#admit({ url, headers: headers ?? Fields.none, client: sender });
    if (isProblem(request)) return false;
    const holding = await this.#inPool(request);
    return holding === "fresh" || (holding === "other-variant" && !headers);
  }

  /** Answers `only-if-cached`, which is how a sibling asks for a copy, whatever `clientDirectives` says. */
  readonly onlyIfCached: Stage<Handler<ClientRequest>> = (next) => (request) => {
    const directives = request.headers.get("cache-control");
    if (directives === undefined || (request.method !== "GET" && request.method !== "HEAD")) return next(request);
    return parseCacheControl(directives).has("only-if-cached") ? this.#serveStored(request, next) : next(request);
  };

  async #serveStored(request: ClientRequest, next: Handler<ClientRequest>): Promise<Response> {
    if ((await this.#inPool(request)) !== "fresh") return problemResponse(NOT_STORED);
    // Otherwise this replica would not fetch the copy from its owner.
    request.editHeaders(withoutDirective);
    return next(request);
  }

  /** A query has no credentials, but the request that follows it may, so a missing login does not count against it. */
  async #admit(query: SyntheticRequest): Promise<Admitted> {
    const { admission, forward } = this.#deps;
    const anonymous = await admission.dryRun(query);
    if (!isProblem(anonymous) || anonymous.reason !== "credentials-missing") return anonymous;
    const request = admission.internal(query);
    if (!isProblem(request)) await forward.current?.pinAddresses(request);
    return request;
  }

  async #checkLocally(request: Request): Promise<PresenceReply> {
    const { key, result, reason } = await this.#deps.cache.explain(request);
    const isUsable = result === "hit" || reason === "offline" || reason === "max-stale";
    return { key, holding: isUsable ? "fresh" : reason === "vary" ? "other-variant" : "none" };
  }

  async #inPool(request: Request): Promise<Presence> {
    const { pool } = this.#deps;
    const { key, holding } = await this.#checkLocally(request);
    const owner = pool.ownerOf(key);
    if (holding === "fresh" || owner === this.#replica) return holding;
    const reply = pool.rpc.call(owner, HOLDS, encodePeerRequest({ key, request }, this.#replica, true));
    const atOwner = await waitAtMost(OWNER_TIMEOUT_MS, reply).catch(() => undefined);
    return atOwner && atOwner.holding !== "none" ? atOwner.holding : holding;
  }
}
