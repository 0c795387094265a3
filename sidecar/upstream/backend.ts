import type { Request } from "../http/request.ts";
import type { Response } from "../http/response.ts";
import type { OriginHealth } from "./health.ts";
import type { UpstreamRequest } from "./upstream.ts";

/** Something that answers requests: a web server, a folder or a database. */
export interface Backend {
  /** Makes one attempt. Rejects with an UpstreamFailure. */
  fetch(request: Request, outgoing: UpstreamRequest): Promise<Response>;
  /** Begins its background work. */
  start?(): void;
  load?(): { active: number; idle: number; queued: number };
  /** Ends its background work, and resolves once the requests in flight are done. */
  retire?(): Promise<void>;
  /** Fails the requests in flight. */
  abort?(): void;
}

/** A backend with its name and health. It is kept through every edit that leaves its settings unchanged. */
export interface Origin {
  /** Its URL or folder. It is shown to operators, never to clients. */
  readonly name: string;
  readonly backend: Backend;
  readonly health: OriginHealth;
}
