import { UpstreamError } from "./upstream.ts";

/** The side that is at fault. Only the origin's own failures count against its health. */
type FailureSide = "client" | "origin" | "site";

/** By reason: the side at fault, the status, the error type of RFC 9209 §2.3, and what the client is told. */
const FAILURES = {
  "origin-unresolved": ["origin", 502, "dns_error", "The origin's name could not be resolved."],
  "origin-resolve-timeout": ["origin", 504, "dns_timeout", "The origin's name was not resolved in time."],
  "origin-refused": ["origin", 502, "connection_refused", "The origin refused the connection."],
  "origin-unreachable": ["origin", 502, "destination_ip_unroutable", "The origin cannot be reached."],
  "origin-connect-timeout": ["origin", 504, "connection_timeout", "The origin did not take the connection in time."],
  "origin-certificate": ["origin", 502, "tls_certificate_error", "The origin's certificate is not trusted."],
  "origin-tls-alert": ["origin", 502, "tls_alert_received", "The origin refused the TLS handshake."],
  "origin-tls": ["origin", 502, "tls_protocol_error", "The origin does not speak TLS as expected."],
  "origin-login": ["origin", 502, "proxy_configuration_error", "The database did not let the cache log in."],
  "origin-hung-up": ["origin", 502, "connection_terminated", "The origin closed the connection without answering."],
  "origin-timeout": ["origin", 504, "http_response_timeout", "The origin did not answer in time."],
  "origin-stalled": ["origin", 504, "connection_read_timeout", "The origin fell silent in mid-response."],
  "origin-cut-short": ["origin", 502, "http_response_incomplete", "The origin's response was cut short."],
  "origin-malformed": ["origin", 502, "http_protocol_error", "The origin's response is not valid HTTP."],
  "origin-head-too-large": ["origin", 502, "http_response_header_section_size", "The origin sent too many headers."],
  "origin-coding": ["origin", 502, "http_response_transfer_coding", "The origin used a transfer coding unasked."],
  "origin-unreadable": ["origin", 502, "destination_unavailable", "The origin's folder is missing or cannot be read."],
  "origin-down": ["origin", 503, "destination_unavailable", "No origin is healthy."],
  "neighbour-credentials": ["origin", 502, "proxy_configuration_error", "A proxy further on refused this one's login."],
  "parent-credentials": ["client", 407, "http_request_denied", "A proxy further on needs a name and a password."],
  "parent-denied": ["client", 403, "http_request_denied", "A proxy further on denied the tunnel."],
  "parent-no-tunnel": ["site", 502, "destination_unavailable", "A proxy further on could not open the tunnel."],
  "no-parent": ["site", 503, "destination_unavailable", "The request may not go direct, and no parent takes it."],
  "origin-busy": ["site", 503, "connection_limit_reached", "Too many requests are waiting for the origin."],
  "no-sockets": ["site", 503, "proxy_internal_error", "The cache has run out of connections."],
  "shutting-down": ["site", 503, "proxy_internal_error", "The cache is shutting down."],
  loop: ["site", 508, "proxy_loop_detected", "The request came back to a cache that had already forwarded it."],
  "no-origin": ["client", 404, "destination_not_found", "No origin serves this request."],
  "bad-request": ["client", 400, "http_request_error", "The request cannot be forwarded as it is."],
  "upload-cut-short": ["client", 400, "http_request_error", "The request's body was cut short."],
  "client-left": ["client", 499, "http_request_error", "The client left before the origin answered."],
} as const satisfies Record<string, readonly [FailureSide, number, string, string]>;

export type FailureReason = keyof typeof FAILURES;

/** How far a request got. `unheard`: it was written to a reused connection, and no byte came back. */
export type RequestProgress = "unsent" | "unheard" | "sent";

/** A request that got no usable response. Addresses and paths stay in `cause`, which clients never see. */
export class UpstreamFailure extends UpstreamError {
  readonly reason: FailureReason;
  readonly side: FailureSide;
  readonly progress: RequestProgress;

  constructor(reason: FailureReason, progress: RequestProgress = "unsent", cause?: unknown) {
    const [side, status, proxyError, message] = FAILURES[reason];
    super({ status, reason, message, proxyError }, { cause });
    this.reason = reason;
    this.side = side;
    this.progress = progress;
  }

  /** For the log and `/status`. */
  get detail(): string {
    const causes: unknown[] = this.cause instanceof AggregateError ? this.cause.errors : [this.cause ?? this.message];
    return causes.map((cause) => (cause instanceof Error ? cause.message.trim() : String(cause))).join("; ");
  }
}

const REASONS_BY_CODE: Record<string, FailureReason> = {
  ECONNREFUSED: "origin-refused",
  EHOSTUNREACH: "origin-unreachable",
  ENETUNREACH: "origin-unreachable",
  EMFILE: "no-sockets",
  ENFILE: "no-sockets",
  UND_ERR_HEADERS_TIMEOUT: "origin-timeout",
  UND_ERR_BODY_TIMEOUT: "origin-stalled",
  UND_ERR_HEADERS_OVERFLOW: "origin-head-too-large",
  UND_ERR_RES_CONTENT_LENGTH_MISMATCH: "origin-malformed",
  UND_ERR_INVALID_ARG: "bad-request",
  UND_ERR_NOT_SUPPORTED: "bad-request",
  UND_ERR_REQ_CONTENT_LENGTH_MISMATCH: "upload-cut-short",
};

/** The reason for an error of Node's or undici's, if its code alone decides that. */
export function failureReasonOf(error: Error & { code?: string }): FailureReason | undefined {
  const { code = "", name, message } = error;
  if (code.startsWith("ERR_SSL_")) return code.includes("_ALERT_") ? "origin-tls-alert" : "origin-tls";
  if (name === "HTTPParserError" || message === "bad upgrade" || message === "bad response") return "origin-malformed";
  return REASONS_BY_CODE[code];
}
