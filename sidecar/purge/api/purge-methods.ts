import type { ClientRequest } from "../../http/client-request.ts";
import { localResponse, problemResponse } from "../../http/local-response.ts";
import { type Handler, isPurge, type Request } from "../../http/request.ts";
import type { Response } from "../../http/response.ts";
import type { Stage } from "../../http/stage.ts";
import { plainSpelling } from "../log/purge.ts";
import { isSoft, parsePurgeTarget, type PurgeTarget } from "./conventions.ts";
import type { PurgeApi } from "./rules.ts";

const PROXY_ERRORS: Record<number, string> = { 403: "http_request_denied", 503: "destination_unavailable" };

function refusal(status: number, reason: string, message: string): Response {
  const proxyError = PROXY_ERRORS[status] ?? "http_request_error";
  return problemResponse({ status, reason, message, proxyError });
}

function namesIn(naming: PurgeTarget, host: string, desk: PurgeApi): string[] {
  if (naming.scope === "url") return desk.namesOf(host, naming.target);
  if (naming.scope === "prefix") return [plainSpelling(host + naming.target)];
  return naming.scope === "tag" ? naming.tags : [];
}

async function answerPurge({ client, host, target, headers }: Request, desk: PurgeApi): Promise<Response> {
  const rules = desk.rules();
  if (!rules.allows(client, headers)) {
    desk.countRefusal("forbidden");
    return refusal(403, "purge-forbidden", "This client may not purge: the address or the token is wrong.");
  }
  const naming = parsePurgeTarget(target, headers);
  if (naming.scope === "unclear") {
    desk.countRefusal("not-understood");
    return refusal(400, "purge-not-understood", naming.message);
  }
  if ("target" in naming && !rules.serves(host)) {
    desk.countRefusal("not-understood");
    return refusal(421, "unknown-host", "This site does not serve that host: send the Host that clients use.");
  }
  const effect = isSoft(headers) ? "soft" : "hard";
  const { status, message } = await desk.submit([{ effect, scope: naming.scope, names: namesIn(naming, host, desk) }]);
  if (status === 503) return refusal(status, "purge-unconfirmed", message);
  return localResponse(status, { result: "purge", reason: status === 200 ? "purged" : "pending" }, `${message}\n`);
}

/** Answers PURGE and BAN. */
export function purgeMethods(api: PurgeApi): Stage<Handler<ClientRequest>> {
  return (next) => (request) => (isPurge(request.method) ? answerPurge(request, api) : next(request));
}
