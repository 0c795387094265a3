import type { Problem } from "../http/local-response.ts";

export function denial(status: number, reason: string, message: string, headers?: Problem["headers"]): Problem {
  return { status, reason, message, proxyError: "http_request_denied", headers };
}

function retryAfter(waitMs: number): Problem["headers"] {
  return { "Retry-After": waitMs === Infinity ? undefined : Math.ceil(waitMs / 1000) };
}

export const UNKNOWN_HOST: Problem = {
  status: 421,
  reason: "unknown-host",
  message: "This site does not serve that host.",
  proxyError: "destination_not_found",
};
export const INTERNAL: Problem = {
  status: 500,
  reason: "internal",
  message: "The cache failed.",
  proxyError: "proxy_internal_error",
};
export const DENIED = denial(403, "denied", "Access is denied.");
export const AMBIGUOUS_PATH = denial(400, "ambiguous-path", "The request's path can be read in more than one way.");
export const TOO_MANY_LOGINS = denial(429, "too-many-logins", "Too many passwords await a check.", retryAfter(1000));

export function banned(remainingMs: number): Problem {
  return denial(403, "banned", "Your address is banned.", retryAfter(remainingMs));
}

export function rateLimited(waitMs: number): Problem {
  return denial(429, "rate-limited", "Your address has made too many requests.", retryAfter(waitMs));
}

export function unauthenticated(fault: "missing" | "wrong", challenge: string): Problem {
  const message = fault === "missing" ? "A name and a password are needed." : "The name or the password is wrong.";
  return denial(401, `credentials-${fault}`, message, { "WWW-Authenticate": challenge });
}
