import { denial } from "../filters/refusals.ts";
import type { Problem } from "../http/local-response.ts";

export const NOT_ABSOLUTE: Problem = {
  status: 400,
  reason: "not-a-proxy-request",
  message: "This is a proxy, and needs a whole URL. Set it as the client's proxy instead of browsing to it.",
  proxyError: "http_request_error",
};
export const INTERNAL_DESTINATION: Problem = {
  status: 403,
  reason: "internal-destination",
  message: "The destination has a loopback, link-local or private address, and the rule for it does not name that.",
  proxyError: "destination_ip_prohibited",
};
export const CLOSED_PORT = denial(403, "destination-port", "This proxy does not connect to that port.");

/** A client that does not know that it speaks to a proxy would take a 407 for the destination's. */
export const CANNOT_LOG_IN = denial(
  403,
  "login-needs-proxy",
  "A name and a password are needed, which a client can give only when it is set to use this proxy.",
);

/** RFC 9110 §11.7.1. */
export function asProxyChallenge({ headers, ...refusal }: Problem): Problem {
  return { ...refusal, status: 407, headers: { "Proxy-Authenticate": headers?.["WWW-Authenticate"] } };
}
