import { parseCacheControl } from "../cache/directives.ts";
import type { FrontDoor } from "../filters/front-door.ts";
import type { Address } from "../http/address.ts";
import type { ClientRequest } from "../http/client-request.ts";
import { Fields } from "../http/fields.ts";
import { problemResponse } from "../http/local-response.ts";
import type { Handler, Request } from "../http/request.ts";
import type { Response } from "../http/response.ts";
import type { Pool } from "../pool/create.ts";
import { decodePeerRequest, encodePeerRequest, type PeerFetchMessage } from "../pool/wire.ts";
import { type Cache, NOT_STORED } from "../serve/cache.ts";
import type { CacheQuery } from "./protocols.ts";

export interface HoldingsParts {
  pool: Pool;
  explain: Cache["explain"];
  serve: Handler;
  rehearse: FrontDoor["rehearse"];
  lookUp(rehearse: () => unknown): Promise<void>;
}

type Holding = "fresh" | "other-variant" | "none";

interface Finding {
  key: string;
  holding: Holding;
}

const TOPIC = "holds.1";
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
  readonly #parts: HoldingsParts;
  readonly #replica: string;

  constructor(parts: HoldingsParts, replica: string) {
    this.#parts = parts;
    this.#replica = replica;
    parts.pool.calls.answer(TOPIC, (loan: PeerFetchMessage) =>
      this.#here(decodePeerRequest(loan, NEVER_ABORTS).request),
    );
  }

  /** Whether the sender would get a stored copy if it asked for one. */
  async has({ url, headers }: CacheQuery, sender: Address): Promise<boolean> {
    const { rehearse, lookUp } = this.#parts;
    if (!/^https?:\/\//i.test(url)) return false;
    const rehearsal = { method: "GET", url, headers: headers ?? Fields.none, client: sender };
    const admit = (): ReturnType<typeof rehearse> => {
      const anonymous = rehearse(rehearsal);
      // A query has no credentials. The request that follows it may.
      const mayLogIn = "proxyError" in anonymous && anonymous.reason === "credentials-missing";
      return mayLogIn ? rehearse({ ...rehearsal, skipAccess: true }) : anonymous;
    };
    await lookUp(admit);
    const request = admit();
    if ("proxyError" in request) return false;
    const holding = await this.#anywhere(request);
    return holding === "fresh" || (holding === "other-variant" && !headers);
  }

  /** Answers `only-if-cached`, whatever `clientDirectives` says. Undefined, at once, for any other request. */
  intercept(request: Request): Promise<Response> | undefined {
    const directives = request.headers.get("cache-control");
    if (directives === undefined || (request.method !== "GET" && request.method !== "HEAD")) return undefined;
    return parseCacheControl(directives).has("only-if-cached")
      ? this.#serveStored(request as ClientRequest)
      : undefined;
  }

  async #serveStored(visit: ClientRequest): Promise<Response> {
    if ((await this.#anywhere(visit)) !== "fresh") return problemResponse(NOT_STORED);
    // Otherwise this replica would not borrow the copy from its owner.
    visit.editHeaders(withoutDirective);
    return this.#parts.serve(visit);
  }

  async #here(request: Request): Promise<Finding> {
    const { key, result, reason } = await this.#parts.explain(request);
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
    const asking = pool.calls.call(
      owner,
      TOPIC,
      encodePeerRequest({ key, request }, this.#replica, true),
    ) as Promise<Finding>;
    const there = await Promise.race([asking.catch(() => undefined), impatience]);
    clearTimeout(timer);
    return there && there.holding !== "none" ? there.holding : holding;
  }
}
