import { durationMs, sizeBytes } from "../../crds/fields/units.ts";
import type { LimitSettings } from "../../crds/site/limits.ts";

export interface ListenerLimits {
  headerBytes: number;
  urlBytes: number;
  bodyBytes: number;
  connections: number;
  connectionsPerClient: number | undefined;
  http2Streams: number;
  headerMs: number;
  bodyMs: number;
  sendMs: number;
  idleMs: number;
  drainMs: number;
  /** Whether CONNECT is a request like any other, as it is to a proxy. */
  allowsConnect: boolean;
}

export function compileLimits(settings: LimitSettings, allowsConnect = false): ListenerLimits {
  return {
    headerBytes: sizeBytes(settings.headerSize),
    urlBytes: sizeBytes(settings.urlLength),
    bodyBytes: sizeBytes(settings.bodySize),
    connections: settings.connections,
    connectionsPerClient: settings.connectionsPerClient,
    http2Streams: settings.http2Streams,
    headerMs: durationMs(settings.headerTimeout),
    bodyMs: durationMs(settings.bodyTimeout),
    sendMs: durationMs(settings.sendTimeout),
    idleMs: durationMs(settings.idleTimeout),
    drainMs: durationMs(settings.drainTimeout),
    allowsConnect,
  };
}
