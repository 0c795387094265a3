import type { Problem } from "../http/local-response.ts";

function fault(status: number, reason: string, message: string): Problem {
  return { status, reason, message, proxyError: "http_request_error" };
}

/** What can be wrong with a request as a message, whatever the site's rules are. */
export const REQUEST_FAULTS = {
  malformed: fault(400, "malformed", "The request is not valid HTTP."),
  framing: fault(400, "ambiguous-framing", "The length of the request's body is ambiguous."),
  target: fault(400, "bad-target", "The request's URL is not valid."),
  host: fault(400, "bad-host", "The request needs exactly one valid Host header."),
  connect: fault(405, "connect", "This site does not open tunnels."),
  headerTimeout: fault(408, "header-timeout", "The request's headers took too long to arrive."),
  bodyTimeout: fault(408, "body-timeout", "The request's body took too long to arrive."),
  bodySize: fault(413, "body-too-large", "The request's body is too large."),
  urlLength: fault(414, "url-too-long", "The request's URL is too long."),
  expectation: fault(417, "expectation", "The only expectation that is understood is 100-continue."),
  connectionsPerClient: {
    ...fault(429, "connections-per-client", "Your address has too many connections open."),
    proxyError: "http_request_denied",
    headers: { "Retry-After": 1 },
  },
  headerSize: fault(431, "headers-too-large", "The request's headers are too large."),
  coding: fault(501, "transfer-coding", "The only transfer coding that is understood is chunked."),
  connections: {
    ...fault(503, "connections", "The cache has too many connections open."),
    proxyError: "connection_limit_reached",
    headers: { "Retry-After": 1 },
  },
  version: fault(505, "http-version", "This version of HTTP is not supported."),
};
