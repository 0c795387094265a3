import { databaseIdIn } from "../cache/statement.ts";
import { parseAddress } from "../http/address.ts";
import { Fields } from "../http/fields.ts";
import type { Request } from "../http/request.ts";
import type { Response } from "../http/response.ts";
import { PEER_PROTOCOL } from "../purge/sync/transport.ts";
import type { Entry } from "../store/store.ts";
import type { PeerRequest, PeerResponse } from "./pool.ts";

/* The formats of fetches and handovers between replicas. Every field name in this file's messages is a wire name. */

export const PEER_FETCH_PATH = `/${PEER_PROTOCOL}/borrow`;
export const ENTRIES_PATH = `/${PEER_PROTOCOL}/entries`;
export const HEAD_FIELD = "spindrift-head";
/** An owner that is waiting for the origin sends a 102 this often, to show that it is alive. */
export const KEEPALIVE_MS = 200;

type RequestFields = Pick<
  Request,
  "method" | "scheme" | "host" | "authority" | "keyBase" | "target" | "path" | "port" | "user" | "destination"
>;

/** The body of a request for an entry. */
export interface PeerFetchMessage extends RequestFields {
  /** The name of the replica that sends it. */
  asker: string;
  storedOnly: boolean;
  key: string;
  range?: string;
  client: string;
  ends: [clientPort: number, server: string, serverPort: number];
  headers: string;
  upstreamHeaders: string;
}

function requestFieldsOf(from: RequestFields): RequestFields {
  const { method, scheme, host, authority, keyBase, target, path, port, user, destination } = from;
  return { method, scheme, host, authority, keyBase, target, path, port, user, destination };
}

export function encodePeerRequest(
  { key, range, request }: PeerRequest,
  asker: string,
  storedOnly: boolean,
): PeerFetchMessage {
  const { client, ends, headers } = request;
  return {
    ...requestFieldsOf(request),
    asker,
    storedOnly,
    key,
    range,
    client: client.text,
    ends: [ends.clientPort, ends.server.text, ends.serverPort],
    headers: headers.text,
    upstreamHeaders: request.upstreamHeaders().text,
  };
}

export function decodePeerRequest(message: PeerFetchMessage, signal: AbortSignal): PeerRequest {
  const { key, range, ends } = message;
  const upstreamHeaders = new Fields(message.upstreamHeaders);
  const request: Request = {
    ...requestFieldsOf(message),
    databaseId: databaseIdIn(message.keyBase),
    signal,
    client: parseAddress(message.client)!,
    ends: { clientPort: ends[0], server: parseAddress(ends[1])!, serverPort: ends[2] },
    headers: new Fields(message.headers),
    upstreamHeaders: () => upstreamHeaders,
    body: undefined,
    upgrade: undefined,
    interim() {},
  };
  return { key, range, request };
}

/** A fill's times count from the start of the fetch, so clocks need not agree and transit makes no copy younger. */
export interface RelativeProvenance {
  stamp: string;
  requestedMs: number;
  receivedMs: number;
}

type Provenance = Pick<PeerResponse, "stamp" | "requestedAtMs" | "receivedAtMs">;

export function encodeProvenance(from: Provenance, startMs: number): RelativeProvenance {
  return { stamp: from.stamp, requestedMs: from.requestedAtMs - startMs, receivedMs: from.receivedAtMs - startMs };
}

export function decodeProvenance({ stamp, requestedMs, receivedMs }: RelativeProvenance, startMs: number): Provenance {
  return { stamp, requestedAtMs: startMs + requestedMs, receivedAtMs: startMs + receivedMs };
}

type ResponseFields = Pick<Response, "status" | "length" | "dated" | "outcome" | "neighbour" | "problem">;

/** A {@link PeerResponse} without its body. */
type PeerResponseHead = ResponseFields & RelativeProvenance & { headers: string; hit: boolean };

function responseFieldsOf({ status, length, dated, outcome, neighbour, problem }: ResponseFields): ResponseFields {
  return { status, length, dated, outcome, neighbour, problem };
}

export function formatHead(copy: PeerResponse, startMs: number): string {
  const { response, hit } = copy;
  const provenance = encodeProvenance(copy, startMs);
  const head: PeerResponseHead = { ...responseFieldsOf(response), headers: response.headers.text, hit, ...provenance };
  return Buffer.from(JSON.stringify(head)).toString("base64");
}

export function parsePeerResponse(field: string, body: Response["body"], startMs: number): PeerResponse {
  const head = JSON.parse(Buffer.from(field, "base64").toString()) as PeerResponseHead;
  const response = { ...responseFieldsOf(head), headers: new Fields(head.headers), body };
  return { response, hit: head.hit, ...decodeProvenance(head, startMs) };
}

type EntryMetadata = Pick<Entry, "key" | "variant" | "url" | "tags" | "status" | "head" | "notes" | "stamp"> & {
  requestedAgoMs: number;
  receivedAgoMs: number;
};

/** Entries that are handed over: for each, the lengths of its metadata and its body, and then those two. */
export function formatEntries(entries: Entry[], nowMs: number): Buffer[] {
  return entries.flatMap((entry) => {
    const { key, variant, url, tags, status, head, notes, stamp, body } = entry;
    const ages = { requestedAgoMs: nowMs - entry.requestedAtMs, receivedAgoMs: nowMs - entry.receivedAtMs };
    const metadata: EntryMetadata = { key, variant, url, tags, status, head, notes, stamp, ...ages };
    const framed = Buffer.from(`${" ".repeat(8)}${JSON.stringify(metadata)}`);
    framed.writeUInt32BE(framed.length - 8, 0);
    framed.writeUInt32BE(body.length, 4);
    return [framed, body];
  });
}

export function* parseEntries(bytes: Buffer, nowMs: number): Generator<Entry> {
  for (let at = 0; at < bytes.length;) {
    const bodyAt = at + 8 + bytes.readUInt32BE(at);
    const end = bodyAt + bytes.readUInt32BE(at + 4);
    if (end > bytes.length) throw new Error("a handed-over entry is cut short");
    const metadata = JSON.parse(bytes.toString("utf8", at + 8, bodyAt)) as EntryMetadata;
    const { key, variant, url, tags, status, head, notes, stamp } = metadata;
    yield {
      key,
      variant,
      url,
      tags,
      status,
      head,
      body: bytes.subarray(bodyAt, end),
      notes,
      requestedAtMs: nowMs - metadata.requestedAgoMs,
      receivedAtMs: nowMs - metadata.receivedAgoMs,
      stamp,
      checked: 0,
      view: undefined,
    };
    at = end;
  }
}
