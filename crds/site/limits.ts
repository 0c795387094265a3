import { z } from "zod";
import { integer, withRules } from "../fields/rule.ts";
import { duration, durationMs, size, sizeIn } from "../fields/units.ts";

export const MAX_HEADER_BYTES = 1024 * 1024;

const headSize = sizeIn({ min: 256, max: MAX_HEADER_BYTES }, "write a size from 256 bytes to 1Mi");

export const positiveDuration = withRules(duration, {
  isValid: (value) => durationMs(value) > 0,
  message: "write a duration above zero",
});

export const limits = z
  .strictObject({
    headerSize: headSize.default("64Ki").describe("The most that a request's line and headers may take. Above: 431."),
    urlLength: headSize.default("16Ki").describe("The longest request target. Above: 414."),
    bodySize: size.default("1Gi").describe("The largest request body. Above: 413."),
    connections: integer(1, 1_000_000)
      .default(10_000)
      .describe("How many client connections a replica holds. One more gets 503, or is closed if it would be TLS."),
    connectionsPerClient: integer(1, 1_000_000)
      .optional()
      .describe("The same for one IPv4 address or IPv6 /64, with 429. Trusted proxies are exempt. Absent: no cap."),
    http2Streams: integer(1, 1000)
      .default(100)
      .describe("How many requests one HTTP/2 connection may have in flight. The client queues the others."),
    headerTimeout: positiveDuration
      .default("10s")
      .describe("The time for a request's whole head (then 408), and likewise for a PROXY header or a TLS handshake."),
    bodyTimeout: positiveDuration.default("60s").describe("The longest silence within a request's body. Then: 408."),
    sendTimeout: positiveDuration
      .default("60s")
      .describe("How long a client may leave its response unread before it is cut off."),
    idleTimeout: positiveDuration
      .default("75s")
      .describe("How long a connection is kept between requests. Keep it above the load balancer's own."),
    drainTimeout: duration
      .default("20s")
      .describe("How long a replica that has stopped listening waits for the responses in flight."),
  })
  .prefault({})
  .describe("Caps on what one client can make a replica hold or wait for.");
export type LimitSettings = z.infer<typeof limits>;
