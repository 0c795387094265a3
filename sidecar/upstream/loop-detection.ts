import { createHmac } from "node:crypto";
import type { Bundle } from "../../crds/rendered.ts";
import { Fields } from "../http/fields.ts";
import { localResponse } from "../http/local-response.ts";
import type { Response } from "../http/response.ts";
import type { UpstreamRequest } from "./upstream.ts";

/** This site as one hop of a chain: how it marks what it forwards, and knows its own mark (RFC 8586). */
export class Hop {
  readonly #id: string;
  readonly #marks: Fields;

  /** The pool's key is what a site's replicas share, and a site of the same name in another cluster does not. */
  constructor({ config, secrets }: Bundle) {
    const digest = createHmac("sha256", secrets.poolKey).update(`cdn-loop ${config.namespace}/${config.name}`);
    this.#id = `spindrift-${digest.digest("hex").slice(0, 16)}`;
    this.#marks = Fields.of({ Via: "1.1 spindrift", "CDN-Loop": this.#id });
  }

  /** A search rather than a parse, so that no stray quote from a client can hide the mark. */
  hasSeen(headers: Fields): boolean {
    return headers.get("cdn-loop")?.includes(this.#id) ?? false;
  }

  mark(ask: UpstreamRequest): UpstreamRequest {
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
export function answerAsLastHop(ask: UpstreamRequest): Response | undefined {
  if (hopsLeft(ask) !== 0 && !(ask.method === "OPTIONS" && ask.target === "*")) return undefined;
  return localResponse(ask.method === "OPTIONS" ? 200 : 501, { result: "local", reason: "last-hop" }, "");
}
