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

/** Marks each request that the site forwards, and refuses one that already has its mark (RFC 8586). */
export class LoopDetection implements Component {
  #id = "";
  #marks = Fields.none;

  /** The mark comes from the pool's key, which a site's replicas share and its namesake in another cluster does not. */
  prepare({ config, secrets }: Bundle): PreparedChange {
    const digest = createHmac("sha256", secrets.poolKey).update(`cdn-loop ${config.namespace}/${config.name}`);
    const id = `spindrift-${digest.digest("hex").slice(0, 16)}`;
    return { commit: () => void ([this.#id, this.#marks] = [id, Fields.of({ Via: "1.1 spindrift", "CDN-Loop": id })]) };
  }

  readonly stage: Stage<Upstream> = (next) => ({
    ...next,
    fetch: (request, outgoing) => {
      if (this.#hasSeen(outgoing.headers)) return Promise.reject(new UpstreamFailure("loop"));
      const own = answerAsLastHop(outgoing);
      return own ? Promise.resolve(own) : next.fetch(request, this.#mark(outgoing));
    },
  });

  /** The refusal for a request that has looped. Ask before joining a fill, where such a request would wait for itself. */
  check({ headers }: Request): Problem | undefined {
    return this.#hasSeen(headers) ? new UpstreamFailure("loop").problem : undefined;
  }

  /** A search rather than a parse, so that no stray quote from a client can hide the mark. */
  #hasSeen(headers: Fields): boolean {
    return headers.get("cdn-loop")?.includes(this.#id) ?? false;
  }

  #mark(ask: UpstreamRequest): UpstreamRequest {
    let { headers } = ask;
    const hops = hopsLeft(ask);
    if (hops !== undefined) headers = headers.set("Max-Forwards", hops - 1);
    if (!headers.has("via") && !headers.has("cdn-loop")) return { ...ask, headers: headers.concat(this.#marks) };
    // Some servers keep only one line of a field, which would lose a mark.
    for (const name of ["Via", "CDN-Loop"]) {
      const key = name.toLowerCase();
      headers = headers.set(name, [headers.get(key), this.#marks.get(key)].filter(Boolean).join(", "));
    }
    return { ...ask, headers };
  }
}

/** RFC 9110 §7.6.2. */
function hopsLeft({ method, headers }: UpstreamRequest): number | undefined {
  if (method !== "OPTIONS" && method !== "TRACE") return undefined;
  const value = headers.get("max-forwards") ?? "";
  return /^\d+$/.test(value) ? Math.min(Number(value), 2 ** 31) : undefined;
}

/** The answer to a request that is meant for this hop itself. TRACE is not echoed, since it would show credentials. */
function answerAsLastHop(ask: UpstreamRequest): Response | undefined {
  if (hopsLeft(ask) !== 0 && !(ask.method === "OPTIONS" && ask.target === "*")) return undefined;
  return localResponse(ask.method === "OPTIONS" ? 200 : 501, { result: "local", reason: "last-hop" }, "");
}
