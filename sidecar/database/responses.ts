import { Fields } from "../http/fields.ts";
import { type Problem, problemResponse } from "../http/local-response.ts";
import type { Response } from "../http/response.ts";

/** An error in a call, which is reported to the caller. */
export class CallError extends Error {
  readonly problem: Problem;

  constructor(status: number, reason: string, message: string, headers?: Problem["headers"]) {
    super(message);
    const proxyError = status < 500 ? "http_request_error" : "proxy_internal_response";
    this.problem = { status, reason, message, proxyError, headers };
  }
}

export function unknownStatement(): CallError {
  return new CallError(404, "unknown-statement", "The site lists no statement of that name.");
}

export function jsonResponse(status: number, json: string, headers: Problem["headers"] = {}): Response {
  const body = Buffer.from(`${json}\n`);
  const fields = { "Content-Type": "application/json", "Cache-Control": "no-store", ...headers };
  return { status, headers: Fields.of({ ...fields, "X-Content-Type-Options": "nosniff" }), body, length: body.length };
}

export function errorJson({ reason, message }: Pick<Problem, "reason" | "message">): string {
  return JSON.stringify({ error: { reason, message } });
}

/** Turns an error of Spindrift's own into JSON, since callers are programs. No error page replaces it then. */
export function withJsonError(response: Response): Response {
  const { problem: message, outcome, headers } = response;
  if (message === undefined) return response;
  const { body, length } = jsonResponse(response.status, errorJson({ reason: outcome?.reason ?? "", message }));
  return { ...response, body, length, headers: headers.set("Content-Type", "application/json"), problem: undefined };
}

export function callErrorResponse(error: unknown): Response {
  if (error instanceof CallError) return withJsonError(problemResponse(error.problem));
  throw error;
}
