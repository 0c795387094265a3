import type { Request } from "../message/request.ts";
import type { Response } from "../message/response.ts";
import type { Health } from "./health.ts";
import type { Ask } from "./upstream.ts";

/** One place that content comes from. */
export interface Source {
  /** One try. Rejects with a Failure. */
  fetch(request: Request, ask: Ask): Promise<Response>;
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
  readonly source: Source;
  readonly health: Health;
}
