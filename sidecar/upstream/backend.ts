import type { Request } from "../http/request.ts";
import type { Response } from "../http/response.ts";
import type { OriginHealth } from "./health.ts";
import type { UpstreamRequest } from "./upstream.ts";

/** One place that content comes from. */
export interface Backend {
  /** One try. Rejects with a Failure. */
  fetch(request: Request, ask: UpstreamRequest): Promise<Response>;
  /** Begins its background work. */
  start?(): void;
  load?(): { active: number; idle: number; queued: number };
  /** Ends its background work, and resolves once the requests in flight are done. */
  retire?(): Promise<void>;
  /** Fails the requests in flight. */
  abort?(): void;
}

/** A source and what is known of it. It outlives every edit that leaves its settings alone. */
export interface Origin {
  /** Its URL or folder. For operators, never for clients. */
  readonly name: string;
  readonly backend: Backend;
  readonly health: OriginHealth;
}
