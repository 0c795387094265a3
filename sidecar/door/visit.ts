import type { Arrival } from "../listen/arrival.ts";
import type { Address } from "../message/address.ts";
import type { Fields } from "../message/fields.ts";
import { tokenList } from "../message/hop-by-hop.ts";
import type { Request } from "../message/request.ts";
import type { Forwarding } from "./client-address.ts";
import { isPlainPath, normalisePath, rawPath } from "./path.ts";
import type { Place } from "./place.ts";
import { withTrueForwarding } from "./upstream-headers.ts";

export type Edit = (headers: Fields) => Fields;

/** A {@link Request}, with what the front door itself needs to know of it. */
export class Visit implements Request {
  readonly method: string;
  readonly scheme: Request["scheme"];
  readonly host: string;
  readonly authority: string;
  readonly keyBase: string;
  readonly target: string;
  readonly path: string;
  readonly port: number;
  readonly client: Address;
  readonly ends: Request["ends"];
  readonly body: Request["body"];
  readonly upgrade: string | undefined;
  headers: Fields;
  /** The path as it was sent, if origins may differ on what it means. */
  readonly unusualPath: string | undefined;
  readonly served: boolean;

  readonly #arrival: Arrival;
  readonly #publicPort: number;
  readonly #viaTrustedProxy: boolean;
  #edits: Edit[] | undefined;
  #upstreamHeaders: Fields | undefined;

  constructor(arrival: Arrival, target: string, place: Place, forwarding: Forwarding | undefined) {
    const { head, link, connection } = arrival;
    const raw = rawPath(target);
    this.method = head.method;
    this.scheme = place.scheme;
    this.host = place.host;
    this.authority = place.authority;
    this.keyBase = place.keyBase;
    this.target = target;
    this.unusualPath = isPlainPath(raw) ? undefined : raw;
    this.path = this.unusualPath === undefined ? raw : normalisePath(raw);
    this.port = link.listener.port;
    this.client = forwarding?.client ?? link.ends.client;
    this.ends = link.ends;
    this.body = arrival.body;
    this.upgrade = arrival.upgrade;
    const namesNoField = connection === undefined || connection === "keep-alive";
    this.headers = namesNoField ? head.headers : head.headers.without(tokenList(connection));
    this.served = place.served;
    this.#arrival = arrival;
    this.#publicPort = forwarding?.port ?? place.port;
    this.#viaTrustedProxy = forwarding !== undefined;
  }

  get signal(): AbortSignal {
    return this.#arrival.signal;
  }

  interim(status: number, headers: Fields): void {
    this.#arrival.interim(status, headers);
  }

  /** Changes the headers as the site's own rules say. Unlike the client, those may set forwarding fields. */
  edit(edit: Edit): void {
    this.headers = edit(this.headers);
    (this.#edits ??= []).push(edit);
  }

  upstreamHeaders(): Fields {
    if (this.#upstreamHeaders) return this.#upstreamHeaders;
    const hop = { port: this.#publicPort, viaTrustedProxy: this.#viaTrustedProxy };
    const truthful = withTrueForwarding(this, this.#arrival.head.headers, hop);
    return (this.#upstreamHeaders = (this.#edits ?? []).reduce((headers, edit) => edit(headers), truthful));
  }
}
