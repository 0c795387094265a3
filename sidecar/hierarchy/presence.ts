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
import { type Cache, NOT_STORED } from "../serve/cache.ts";
import type { CacheQuery } from "./protocols.ts";

export interface PresenceDependencies {
  pool: Pick<PoolClient, "rpc" | "ownerOf">;
  cache: Pick<Cache, "explain">;
  admission: Admission;
  forward: Current<Pick<ForwardProxy, "pinAddresses"> | undefined>;
}

type Holding = "fresh" | "other-variant" | "none";

interface Finding {
  key: string;
  holding: Holding;
}

const HOLDS: RpcMethod<PeerFetchMessage, Finding> = { name: "holds.1" };
/** A neighbour is better off with a quick no. */
const OWNER_PATIENCE_MS = 1000;
const NEVER_ABORTS = new AbortController().signal;

function withoutDirective(headers: Fields): Fields {
  const others = headers
    .get("cache-control")
    ?.split(",")
    .filter((directive) => directive.trim().toLowerCase() !== "only-if-cached");
  return others?.length ? headers.set("Cache-Control", others.join(",")) : headers.without(["cache-control"]);
}

/** What the pool holds. Any replica may get a neighbour's question, and it answers for the entry's owner too. */
export class PresenceCheck {
  readonly #parts: PresenceDependencies;
  readonly #replica: string;

  constructor(parts: PresenceDependencies, replica: string) {
    this.#parts = parts;
    this.#replica = replica;
    parts.pool.rpc.handle(HOLDS, (loan) => this.#here(decodePeerRequest(loan, NEVER_ABORTS).request));
  }

  /** Whether the sender would get a stored copy if it asked for one. */
  async has({ url, headers }: CacheQuery, sender: Address): Promise<boolean> {
    if (!/^https?:\/\//i.test(url)) return false;
    const request = await this.#admit({ url, headers: headers ?? Fields.none, client: sender });
    if (isProblem(request)) return false;
    const holding = await this.#anywhere(request);
    return holding === "fresh" || (holding === "other-variant" && !headers);
  }

  /** Answers `only-if-cached`, which is how a sibling asks for a copy, whatever `clientDirectives` says. */
  readonly onlyIfCached: Stage<Handler<ClientRequest>> = (next) => (request) => {
    const directives = request.headers.get("cache-control");
    if (directives === undefined || (request.method !== "GET" && request.method !== "HEAD")) return next(request);
    return parseCacheControl(directives).has("only-if-cached") ? this.#serveStored(request, next) : next(request);
  };

  async #serveStored(request: ClientRequest, next: Handler<ClientRequest>): Promise<Response> {
    if ((await this.#anywhere(request)) !== "fresh") return problemResponse(NOT_STORED);
    // Otherwise this replica would not fetch the copy from its owner.
    request.editHeaders(withoutDirective);
    return next(request);
  }

  /** A query has no credentials, but the request that follows it may, so a missing login does not count against it. */
  async #admit(query: SyntheticRequest): Promise<Admitted> {
    const { admission, forward } = this.#parts;
    const anonymous = await admission.dryRun(query);
    if (!isProblem(anonymous) || anonymous.reason !== "credentials-missing") return anonymous;
    const request = admission.internal(query);
    if (!isProblem(request)) await forward.current?.pinAddresses(request);
    return request;
  }

  async #here(request: Request): Promise<Finding> {
    const { key, result, reason } = await this.#parts.cache.explain(request);
    const isUsable = result === "hit" || reason === "offline" || reason === "max-stale";
    return { key, holding: isUsable ? "fresh" : reason === "vary" ? "other-variant" : "none" };
  }

  async #anywhere(request: Request): Promise<Holding> {
    const { pool } = this.#parts;
    const { key, holding } = await this.#here(request);
    const owner = pool.ownerOf(key);
    if (holding === "fresh" || owner === this.#replica) return holding;
    const { promise: impatience, resolve } = Promise.withResolvers<undefined>();
    const timer = setTimeout(resolve, OWNER_PATIENCE_MS, undefined);
    const asking = pool.rpc.call(owner, HOLDS, encodePeerRequest({ key, request }, this.#replica, true));
    const there = await Promise.race([asking.catch(() => undefined), impatience]);
    clearTimeout(timer);
    return there && there.holding !== "none" ? there.holding : holding;
  }
}
