import { createHmac } from "node:crypto";
import type { Bundle } from "../../crds/rendered.ts";
import { Fields } from "../http/fields.ts";
import { localResponse, type Problem } from "../http/local-response.ts";
import type { Request } from "../http/request.ts";
import type { Response } from "../http/response.ts";
import type { Stage } from "../http/stage.ts";
import type { Component, PreparedChange } from "../runtime/component.ts";
import { UpstreamFailure } from "./failure.ts";
import type { Upstream, UpstreamRequest } from "./upstream.ts";

/** Adds the site's CDN-Loop id to each request that it forwards, and refuses one that already has it (RFC 8586). */
export class LoopDetection implements Component {
  #id = "";
  #loopHeaders = Fields.none;

  /** The id is derived from the pool's key, so it differs from that of a site of the same name in another cluster. */
  prepare({ config, secrets }: Bundle): PreparedChange {
    const digest = createHmac("sha256", secrets.poolKey).update(`cdn-loop ${config.namespace}/${config.name}`);
    const id = `spindrift-${digest.digest("hex").slice(0, 16)}`;
    return {
      commit: () => void ([this.#id, this.#loopHeaders] = [id, Fields.of({ Via: "1.1 spindrift", "CDN-Loop": id })]),
    };
  }

  readonly stage: Stage<Upstream> = (next) => ({
    ...next,
    fetch: (request, outgoing) => {
      if (this.#hasSeen(outgoing.headers)) return Promise.reject(new UpstreamFailure("loop"));
      const own = answerAsLastHop(outgoing);
      return own ? Promise.resolve(own) : next.fetch(request, this.#withLoopHeaders(outgoing));
    },
  });

  /** The refusal for a request that has looped. Call it before joining a fill, where it would wait for itself. */
  check({ headers }: Request): Problem | undefined {
    return this.#hasSeen(headers) ? new UpstreamFailure("loop").problem : undefined;
  }

  /** Searches the field without parsing it, so that a stray quote from a client cannot hide the id. */
  #hasSeen(headers: Fields): boolean {
    return headers.get("cdn-loop")?.includes(this.#id) ?? false;
  }

  #withLoopHeaders(outgoing: UpstreamRequest): UpstreamRequest {
    let { headers } = outgoing;
    const hops = hopsLeft(outgoing);
    if (hops !== undefined) headers = headers.set("Max-Forwards", hops - 1);
    if (!headers.has("via") && !headers.has("cdn-loop"))
      return { ...outgoing, headers: headers.concat(this.#loopHeaders) };
    // Some servers keep only one line of a field, which would lose an id.
    for (const name of ["Via", "CDN-Loop"]) {
      const key = name.toLowerCase();
      headers = headers.set(name, [headers.get(key), this.#loopHeaders.get(key)].filter(Boolean).join(", "));
    }
    return { ...outgoing, headers };
  }
}

/** RFC 9110 §7.6.2. */
function hopsLeft({ method, headers }: UpstreamRequest): number | undefined {
  if (method !== "OPTIONS" && method !== "TRACE") return undefined;
  const value = headers.get("max-forwards") ?? "";
  return /^\d+$/.test(value) ? Math.min(Number(value), 2 ** 31) : undefined;
}

/** The answer to a request that is meant for this hop itself. TRACE is not echoed, since it would show credentials. */
function answerAsLastHop(outgoing: UpstreamRequest): Response | undefined {
  if (hopsLeft(outgoing) !== 0 && !(outgoing.method === "OPTIONS" && outgoing.target === "*")) return undefined;
  return localResponse(outgoing.method === "OPTIONS" ? 200 : 501, { result: "local", reason: "last-hop" }, "");
}
