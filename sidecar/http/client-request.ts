import type { Forwarding } from "../filters/identify/client-address.ts";
import type { Address } from "./address.ts";
import type { Authority } from "./authority.ts";
import type { Fields } from "./fields.ts";
import { withForwardingHeaders } from "./forwarding-headers.ts";
import { tokenList } from "./hop-by-hop.ts";
import type { Matcher } from "./match.ts";
import { isPlainPath, normalisePath, pathInterpretations, rawPath } from "./path.ts";
import type { RawRequest } from "./raw-request.ts";
import type { Request } from "./request.ts";
import type { ScopedRequest } from "./scope.ts";

export type HeaderEdit = (headers: Fields) => Fields;

/** A {@link Request}, with what the front door itself needs to know of it. */
export class ClientRequest implements Request {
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
  /** Set once a rule has taken its credentials. */
  user: string | undefined = undefined;
  /** Whether it was made of a proxy, in Forward mode. */
  isProxied = false;
  destination: Request["destination"] = undefined;
  /** For the head of the response. One that is made at once counts as no wait, which spares a hit a look at the clock. */
  waitedMs = 0;

  readonly #arrival: RawRequest;
  readonly #place: Authority;
  readonly #forwarding: Forwarding | undefined;
  readonly #publicPort: number;
  #edits: HeaderEdit[] | undefined;
  #upstreamHeaders: Fields | undefined;

  constructor(
    arrival: RawRequest,
    target: string,
    place: Authority,
    forwarding: Forwarding | undefined,
    port = arrival.connection.listener.port,
  ) {
    const { head, connection: link, connectionHeader: connection } = arrival;
    const raw = rawPath(target);
    this.method = head.method;
    this.scheme = place.scheme;
    this.host = place.host;
    this.authority = place.authority;
    this.#publicPort = forwarding?.port ?? place.port;
    // Many proxies pass a client's own X-Forwarded-Port on, and origins make links of it.
    this.keyBase = this.#publicPort === place.port ? place.keyBase : `${place.keyBase};${this.#publicPort}`;
    this.target = target;
    this.unusualPath = isPlainPath(raw) ? undefined : raw;
    this.path = this.unusualPath === undefined ? raw : normalisePath(raw);
    this.port = port;
    this.client = forwarding?.client ?? link.ends.client;
    this.ends = link.ends;
    this.body = arrival.body;
    this.upgrade = arrival.upgrade;
    const namesNoField = connection === undefined || connection === "keep-alive";
    this.headers = namesNoField ? head.headers : head.headers.without(tokenList(connection));
    this.served = place.served;
    this.#arrival = arrival;
    this.#place = place;
    this.#forwarding = forwarding;
  }

  /** What came off the wire. */
  get raw(): RawRequest {
    return this.#arrival;
  }

  get signal(): AbortSignal {
    return this.#arrival.signal;
  }

  interim(status: number, headers: Fields): void {
    this.#arrival.interim(status, headers);
  }

  /** The same request, as edited so far, for another target at another listener, and perhaps another place. */
  movedTo(target: string, port: number, place?: Authority): ClientRequest {
    const forwarding = place && this.#forwarding ? { ...this.#forwarding, port: undefined } : this.#forwarding;
    const moved = new ClientRequest(this.#arrival, target, place ?? this.#place, forwarding, port);
    moved.headers = this.headers;
    moved.#edits = this.#edits?.slice();
    return moved;
  }

  /** The request under each path that an origin may take its own for. */
  interpretations(): ScopedRequest[] {
    if (this.unusualPath === undefined) return [this];
    const { method, scheme, host, authority, port, client, headers } = this;
    return [...pathInterpretations(this.unusualPath)].map((path) => ({
      method,
      scheme,
      host,
      authority,
      path,
      port,
      client,
      headers,
    }));
  }

  /** Whether any reading matches, so that no spelling gets round a limit. */
  mayMatch(matches: Matcher): boolean {
    return this.unusualPath === undefined ? matches(this) : this.interpretations().some(matches);
  }

  /** Changes the headers as the site's own rules say. Unlike the client, those may set forwarding fields. */
  editHeaders(edit: HeaderEdit): void {
    this.headers = edit(this.headers);
    (this.#edits ??= []).push(edit);
  }

  upstreamHeaders(): Fields {
    if (this.#upstreamHeaders) return this.#upstreamHeaders;
    const hop = { port: this.#publicPort, viaTrustedProxy: this.#forwarding !== undefined };
    const truthful = withForwardingHeaders(this, this.#arrival.head.headers, hop);
    return (this.#upstreamHeaders = (this.#edits ?? []).reduce((headers, edit) => edit(headers), truthful));
  }
}
