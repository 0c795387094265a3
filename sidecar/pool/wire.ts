import { databaseIdIn } from "../cache/statement.ts";
import { parseAddress } from "../http/address.ts";
import { Fields } from "../http/fields.ts";
import type { Request } from "../http/request.ts";
import type { Response } from "../http/response.ts";
import { PEER_PROTOCOL } from "../purge/sync/transport.ts";
import type { Entry } from "../store/store.ts";
import type { PeerRequest, PeerResponse } from "./pool.ts";

export const PEER_FETCH_PATH = `/${PEER_PROTOCOL}/borrow`;
export const ENTRIES_PATH = `/${PEER_PROTOCOL}/entries`;
export const HEAD_FIELD = "spindrift-head";
/** An owner that is waiting for the origin sends a 102 this often, to show that it is alive. */
export const KEEPALIVE_MS = 200;

type Plain = Pick<
  Request,
  "method" | "scheme" | "host" | "authority" | "keyBase" | "target" | "path" | "port" | "user" | "destination"
>;

/** The body of a request to borrow. */
export interface PeerFetchMessage extends Plain {
  asker: string;
  storedOnly: boolean;
  key: string;
  range?: string;
  client: string;
  ends: [clientPort: number, server: string, serverPort: number];
  headers: string;
  upstreamHeaders: string;
}

function plainOf({ method, scheme, host, authority, keyBase, target, path, port, user, destination }: Plain): Plain {
  return { method, scheme, host, authority, keyBase, target, path, port, user, destination };
}

export function encodePeerRequest(
  { key, range, request }: PeerRequest,
  asker: string,
  storedOnly: boolean,
): PeerFetchMessage {
  const { client, ends, headers } = request;
  return {
    ...plainOf(request),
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

export function decodePeerRequest(loan: PeerFetchMessage, signal: AbortSignal): PeerRequest {
  const { key, range, ends } = loan;
  const upstreamHeaders = new Fields(loan.upstreamHeaders);
  const request: Request = {
    ...plainOf(loan),
    databaseId: databaseIdIn(loan.keyBase),
    signal,
    client: parseAddress(loan.client)!,
    ends: { clientPort: ends[0], server: parseAddress(ends[1])!, serverPort: ends[2] },
    headers: new Fields(loan.headers),
    upstreamHeaders: () => upstreamHeaders,
    body: undefined,
    upgrade: undefined,
    interim() {},
  };
  return { key, range, request };
}

/** A copy, less its body. Times count from the request to borrow, so clocks need not agree and transit never makes a copy younger. */
export interface PeerResponseHead extends Pick<
  Response,
  "status" | "length" | "dated" | "outcome" | "neighbour" | "problem"
> {
  headers: string;
  stamp: string;
  hit: boolean;
  requestedMs: number;
  receivedMs: number;
}

export function formatHead(
  { response, stamp, hit, requestedAtMs, receivedAtMs }: PeerResponse,
  askedAtMs: number,
): string {
  const { status, length, dated, outcome, neighbour, problem, headers } = response;
  const times = { requestedMs: requestedAtMs - askedAtMs, receivedMs: receivedAtMs - askedAtMs };
  const head: PeerResponseHead = {
    status,
    length,
    dated,
    outcome,
    neighbour,
    problem,
    headers: headers.text,
    stamp,
    hit,
    ...times,
  };
  return Buffer.from(JSON.stringify(head)).toString("base64");
}

export function parsePeerResponse(field: string, body: Response["body"], askedAtMs: number): PeerResponse {
  const head = JSON.parse(Buffer.from(field, "base64").toString()) as PeerResponseHead;
  const { status, length, dated, outcome, neighbour, problem, stamp, hit } = head;
  const response = { status, length, dated, outcome, neighbour, problem, headers: new Fields(head.headers), body };
  return {
    response,
    stamp,
    hit,
    requestedAtMs: askedAtMs + head.requestedMs,
    receivedAtMs: askedAtMs + head.receivedMs,
  };
}

type Label = Pick<Entry, "key" | "variant" | "url" | "tags" | "status" | "head" | "notes" | "stamp"> & {
  requestedAgoMs: number;
  receivedAgoMs: number;
};

/** Entries that are handed over: for each, the lengths of its label and its body, then those two. */
export function formatEntries(entries: Entry[], nowMs: number): Buffer[] {
  return entries.flatMap(
    ({ key, variant, url, tags, status, head, notes, stamp, body, requestedAtMs, receivedAtMs }) => {
      const ages = { requestedAgoMs: nowMs - requestedAtMs, receivedAgoMs: nowMs - receivedAtMs };
      const label: Label = { key, variant, url, tags, status, head, notes, stamp, ...ages };
      const framed = Buffer.from(`${" ".repeat(8)}${JSON.stringify(label)}`);
      framed.writeUInt32BE(framed.length - 8, 0);
      framed.writeUInt32BE(body.length, 4);
      return [framed, body];
    },
  );
}

export function* parseEntries(bytes: Buffer, nowMs: number): Generator<Entry> {
  for (let at = 0; at < bytes.length;) {
    const bodyAt = at + 8 + bytes.readUInt32BE(at);
    const end = bodyAt + bytes.readUInt32BE(at + 4);
    if (end > bytes.length) throw new Error("a handed-over entry is cut short");
    const label = JSON.parse(bytes.toString("utf8", at + 8, bodyAt)) as Label;
    const { key, variant, url, tags, status, head, notes, stamp } = label;
    yield {
      key,
      variant,
      url,
      tags,
      status,
      head,
      body: bytes.subarray(bodyAt, end),
      notes,
      requestedAtMs: nowMs - label.requestedAgoMs,
      receivedAtMs: nowMs - label.receivedAgoMs,
      stamp,
      checked: 0,
      view: undefined,
    };
    at = end;
  }
}
