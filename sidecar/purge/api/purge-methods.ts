import type { ClientRequest } from "../../http/client-request.ts";
import { localResponse, problemResponse } from "../../http/local-response.ts";
import { type Handler, isPurge, type Request } from "../../http/request.ts";
import type { Response } from "../../http/response.ts";
import type { Stage } from "../../http/stage.ts";
import { plainSpelling } from "../log/purge.ts";
import type { PurgeApi } from "./api.ts";
import { isSoft, parsePurgeTarget, type PurgeTarget } from "./conventions.ts";

const PROXY_ERRORS: Record<number, string> = { 403: "http_request_denied", 503: "destination_unavailable" };

function refusal(status: number, reason: string, message: string): Response {
  const proxyError = PROXY_ERRORS[status] ?? "http_request_error";
  return problemResponse({ status, reason, message, proxyError });
}

function namesIn(parsed: PurgeTarget, host: string, api: PurgeApi): string[] {
  if (parsed.scope === "url") return api.namesOf({ host, target: parsed.target });
  if (parsed.scope === "prefix") return [plainSpelling(host + parsed.target)];
  return parsed.scope === "tag" ? parsed.tags : [];
}

async function handlePurge({ client, host, target, headers }: Request, api: PurgeApi): Promise<Response> {
  const rules = api.rules();
  if (!rules.allows(client, headers)) {
    api.countRefusal("forbidden");
    return refusal(403, "purge-forbidden", "This client may not purge: the address or the token is wrong.");
  }
  const parsed = parsePurgeTarget(target, headers);
  if (parsed.scope === "unclear") {
    api.countRefusal("not-understood");
    return refusal(400, "purge-not-understood", parsed.message);
  }
  if ("target" in parsed && !rules.serves(host)) {
    api.countRefusal("not-understood");
    return refusal(421, "unknown-host", "This site does not serve that host: send the Host that clients use.");
  }
  const effect = isSoft(headers) ? "soft" : "hard";
  const { status, message } = await api.submit([{ effect, scope: parsed.scope, names: namesIn(parsed, host, api) }]);
  if (status === 503) return refusal(status, "purge-unconfirmed", message);
  return localResponse(status, { result: "purge", reason: status === 200 ? "purged" : "pending" }, `${message}\n`);
}

/** Answers PURGE and BAN. */
export function purgeMethods(api: PurgeApi): Stage<Handler<ClientRequest>> {
  return (next) => (request) => (isPurge(request.method) ? handlePurge(request, api) : next(request));
}
