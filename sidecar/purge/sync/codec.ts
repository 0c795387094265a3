import type { Envelope, RememberedPeer, SyncRequest, SyncResponse } from "./messages.ts";

/*
 * Maps the sync messages to and from their released field names. Other fields pass through untouched, so a home
 * forwards what only a later release knows.
 */

export type WirePeer<Peer = RememberedPeer> = Omit<Peer, "incarnation" | "journalId"> & {
  run: string;
  lineage: string;
};

export type WireSyncRequest = Omit<SyncRequest, "from" | "sentMs" | "watchedDigest"> & {
  from: WirePeer<SyncRequest["from"]>;
  askedMs: number;
  company: string;
};

export type WireSyncResponse = Omit<SyncResponse, "from" | "sentMs" | "watched" | "unsyncedSites" | "missing"> & {
  from: WirePeer<SyncResponse["from"]>;
  askedMs: number;
  company?: WirePeer[];
  unmet?: string[];
  lacked?: SyncResponse["missing"];
};

export type WireEnvelope = { to: string; ask?: WireSyncRequest; answer?: WireSyncResponse };

export function encodePeer<Peer extends RememberedPeer>({ incarnation, journalId, ...rest }: Peer): WirePeer<Peer> {
  return { ...rest, run: incarnation, lineage: journalId };
}

export function decodePeer<Wire extends WirePeer>(wire: Wire): Omit<Wire, "run" | "lineage"> & RememberedPeer {
  const { run, lineage, ...rest } = wire;
  return { ...rest, incarnation: run, journalId: lineage };
}

export function encodeSyncRequest({ from, sentMs, watchedDigest, ...rest }: SyncRequest): WireSyncRequest {
  return { ...rest, from: encodePeer(from), askedMs: sentMs, company: watchedDigest };
}

export function decodeSyncRequest({ from, askedMs, company, ...rest }: WireSyncRequest): SyncRequest {
  return { ...rest, from: decodePeer(from), sentMs: askedMs, watchedDigest: company };
}

export function encodeSyncResponse(response: SyncResponse): WireSyncResponse {
  const { from, sentMs: askedMs, watched, unsyncedSites: unmet, missing: lacked, ...rest } = response;
  return { ...rest, from: encodePeer(from), askedMs, company: watched?.map(encodePeer), unmet, lacked };
}

export function decodeSyncResponse(wire: WireSyncResponse): SyncResponse {
  const { from, askedMs: sentMs, company, unmet: unsyncedSites, lacked: missing, ...rest } = wire;
  return { ...rest, from: decodePeer(from), sentMs, watched: company?.map(decodePeer), unsyncedSites, missing };
}

export function encodeEnvelope({ to, request, response }: Envelope): WireEnvelope {
  return request ? { to, ask: encodeSyncRequest(request) } : { to, answer: encodeSyncResponse(response!) };
}

export function decodeEnvelope({ to, ask, answer }: WireEnvelope): Envelope {
  return ask ? { to, request: decodeSyncRequest(ask) } : { to, response: decodeSyncResponse(answer!) };
}
