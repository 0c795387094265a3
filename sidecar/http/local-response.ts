import { Fields } from "./fields.ts";
import type { Outcome, Response } from "./response.ts";

/** A response that Spindrift makes itself, which nobody may store. */
export function localResponse(
  status: number,
  outcome: Outcome,
  text: string,
  headers: Record<string, string | number | undefined> = {},
): Response {
  const body = Buffer.from(text);
  return {
    status,
    headers: Fields.of({
      "Content-Type": "text/plain; charset=utf-8",
      "X-Content-Type-Options": "nosniff",
      "Cache-Control": "no-store",
      "Cache-Status": `spindrift; detail=${outcome.reason}`,
      ...headers,
    }),
    body,
    length: body.length,
    outcome,
  };
}

export interface Problem {
  status: number;
  /** The {@link Outcome}'s reason. */
  reason: string;
  /** One sentence for the client, with no internal address or path. */
  message: string;
  /** An error type of RFC 9209 §2.3. */
  proxyError: string;
  headers?: Record<string, string | number | undefined>;
}

/** A refusal (4xx) or a failure (5xx) of Spindrift's own. */
export function problemResponse({ status, reason, message, proxyError, headers }: Problem): Response {
  const outcome: Outcome = { result: status < 500 ? "refused" : "error", reason };
  const fields = { "Proxy-Status": `spindrift; error=${proxyError}`, ...headers };
  return { ...localResponse(status, outcome, `${message}\n`, fields), problem: message };
}

/** Tells a problem from the value that a step gives when it succeeds. */
export function isProblem<Value extends object>(result: Value | Problem): result is Problem {
  return "proxyError" in result;
}

/** The response to a request that a filter has rejected, which may be a redirect. */
export function reject(problem: Problem): Response {
  const { status, reason, message, headers } = problem;
  return status < 400
    ? localResponse(status, { result: "local", reason }, `${message}\n`, headers)
    : problemResponse(problem);
}
