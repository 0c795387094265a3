import type { Fields } from "../http/fields.ts";
import type { Problem } from "../http/local-response.ts";
import type { Request } from "../http/request.ts";
import type { Response } from "../http/response.ts";
import { portOf } from "../http/scope.ts";
import type { Current } from "../runtime/component.ts";

/** What to send upstream, which the cache may have changed from what the client sent. */
export interface UpstreamRequest {
  method: string;
  target: string;
  /** End-to-end fields, with no Host and no framing. */
  headers: Fields;
  body?: Request["body"];
  upgrade?: string;
  /** Stops the work until the response's head is there; after that, destroy the body. A fill has none. */
  signal?: AbortSignal;
  onInterim?: (status: number, headers: Fields) => void;
  /** Set when the caller will discard the response's body, which then takes no memory. */
  discardsBody?: true;
  /** Set on a fill, for a home: the key to store the response under, and whether the home's cached copy will do. */
  fill?: { key: string; takesCopy: boolean };
}

/** The target as a proxy is asked for it (RFC 9112 §3.2.2 and §3.2.3). */
export function proxyTargetOf(request: Request, { method, target }: UpstreamRequest): string {
  return method === "CONNECT"
    ? `${request.host}:${portOf(request)}`
    : `${request.scheme}://${request.authority}${target}`;
}

export interface UpstreamResponse extends Response {
  /** Set on a copy from the home's cache: the purge log's position, and the times, of the home's own fetch. */
  provenance?: { stamp: string; requestedAtMs: number; receivedAtMs: number };
}

/** Where a miss goes. */
export interface Upstream {
  /**
   * Resolves at the response's head, with the body as a Buffer if all of it came along. `request` is the client's:
   * it chooses the origin and gives the Host. Rejects with an {@link UpstreamError} when there is no response.
   */
  fetch(request: Request, outgoing: UpstreamRequest): Promise<UpstreamResponse>;
  /**
   * Names the group of origins that `request` would go to, where that depends on more than its URL. It joins the cache
   * key, so that one group's content never answers another's clients. Otherwise empty.
   */
  partition(request: Request): string;
}

export class UpstreamError extends Error {
  readonly problem: Problem;

  constructor(problem: Problem, options?: ErrorOptions) {
    super(problem.message, options);
    this.problem = problem;
  }
}

/** An upstream that delegates to the current one, for callers that keep a reference across commits. */
export function currentUpstream(upstream: Current<Upstream>): Upstream {
  return {
    fetch: (request, outgoing) => upstream.current.fetch(request, outgoing),
    partition: (request) => upstream.current.partition(request),
  };
}
