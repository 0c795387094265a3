import type { Http2Session } from "node:http2";
import { isMap, isSet } from "node:util/types";
import { findSymbol } from "./internals.ts";

interface Tables {
  streams?: unknown;
  pendingStreams?: unknown;
}

let slot: symbol | undefined;

/**
 * Replaces the collections in which Node lists a session's streams with young copies (see `short-lived-map.ts`). If a
 * release of Node keeps them elsewhere, nothing changes. Call it from the `stream` event, where Node is not walking
 * them.
 */
export function copyStreamTables(session: Http2Session): void {
  slot ??= findSymbol(session, "state");
  const tables = slot && (session as unknown as Record<symbol, Tables | undefined>)[slot];
  if (!tables) return;
  // Node's own subclasses have no Map or Set among their prototypes.
  if (isMap(tables.streams)) tables.streams = new Map(tables.streams);
  if (isSet(tables.pendingStreams)) tables.pendingStreams = new Set(tables.pendingStreams);
}
