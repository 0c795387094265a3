import type { Http2Session } from "node:http2";
import { isMap, isSet } from "node:util/types";

interface Tables {
  streams?: unknown;
  pendingStreams?: unknown;
}

let slot: symbol | undefined;

/**
 * Gives a session young copies of the collections that Node lists its streams in, for the reason in `fleeting.ts`. If a
 * release of Node keeps them elsewhere, nothing changes. Call it from the `stream` event, where Node is not walking them.
 */
export function copyStreamTables(session: Http2Session): void {
  slot ??= Object.getOwnPropertySymbols(session).find(({ description }) => description === "state");
  const tables = slot && (session as unknown as Record<symbol, Tables | undefined>)[slot];
  if (!tables) return;
  // Node's own subclasses have no Map or Set among their prototypes.
  if (isMap(tables.streams)) tables.streams = new Map(tables.streams);
  if (isSet(tables.pendingStreams)) tables.pendingStreams = new Set(tables.pendingStreams);
}
