import type { ClientRequest } from "../../http/client-request.ts";
import type { Handler } from "../../http/request.ts";
import type { Stage } from "../../http/stage.ts";
import { LINK_PATH } from "./protocol.ts";
import type { LinkServer } from "./server.ts";

/** Hands another site's request for a link to the link server. A secret authenticates it, so it skips admission. */
export function acceptLinks(server: LinkServer | undefined): Stage<Handler<ClientRequest>> | undefined {
  if (!server) return undefined;
  // An Ingress may leave the path of `replicaOf.url` in front.
  return (next) => (request) =>
    request.upgrade !== undefined && request.path.endsWith(LINK_PATH) ? server.accept(request) : next(request);
}
