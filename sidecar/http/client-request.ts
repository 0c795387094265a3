import type { Address } from "./address.ts";
import type { Authority } from "./authority.ts";
import type { Fields } from "./fields.ts";
import { withForwardingHeaders } from "./forwarding-headers.ts";
import { tokenList } from "./hop-by-hop.ts";
import type { Matcher } from "./match.ts";
import { isPlainPath, normalisePath, pathInterpretations, rawPath } from "./path.ts";
import { NO_INTERIM, type Purpose, RawRequest } from "./raw-request.ts";
import type { Request } from "./request.ts";
import type { ScopedRequest } from "./scope.ts";

export type HeaderEdit = (headers: Fields) => Fields;

/** What trusted proxies say of a request. The authority is as they wrote it, and has yet to be checked. */
export interface Forwarding {
  client: Address;
  scheme: "http" | "https" | undefined;
  authority: string | undefined;
  port: number | undefined;
}

/** The page's conditions, range, codings and body do not apply to what it includes. */
const PAGE_ONLY_HEADERS = /^(if-.*|range|accept-encoding|content-.*|transfer-encoding|expect|upgrade)$/;

/** A {@link Request} on its way through the filters, with the context that they read and set. */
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
  /** Whether its host is among the site's. */
  readonly served: boolean;
  readonly purpose: Purpose;
  readonly raw: RawRequest;
  /** Set once an access rule has accepted its credentials. */
  user: string | undefined = undefined;
  /** Whether the client sent it to this site as to a proxy, in Forward mode. */
  isProxied = false;
  destination: Request["destination"] = undefined;
  /** Whether the access rules have allowed it with no login or look-up, so that they need not be evaluated again. */
  isAllowedOutright = false;
  /** For a subrequest: whether the access rules would let anybody have it. */
  isPublic = true;
  /** At a remote: this request as its home would have had it. */
  atHome: ClientRequest | undefined = undefined;
  /** What a rewrite has taken off the start of the target that the client sent. */
  strippedPrefix = "";
  /** How long it waited for the response's head. A synchronous response counts as 0, so that a hit reads no clock. */
  waitedMs = 0;

  readonly #parsedAuthority: Authority;
  readonly #forwarding: Forwarding | undefined;
  readonly #publicPort: number;
  #edits: HeaderEdit[] | undefined;
  #upstreamHeaders: Fields | undefined;

  constructor(
    raw: RawRequest,
    target: string,
    authority: Authority,
    forwarding: Forwarding | undefined,
    port = raw.connection.listener.port,
  ) {
    const { head, connection, connectionHeader } = raw;
    const sentPath = rawPath(target);
    this.method = head.method;
    this.scheme = authority.scheme;
    this.host = authority.host;
    this.authority = authority.authority;
    this.#publicPort = forwarding?.port ?? authority.port;
    // Many proxies pass a client's own X-Forwarded-Port on, and origins make links of it.
    this.keyBase = this.#publicPort === authority.port ? authority.keyBase : `${authority.keyBase};${this.#publicPort}`;
    this.target = target;
    this.unusualPath = isPlainPath(sentPath) ? undefined : sentPath;
    this.path = this.unusualPath === undefined ? sentPath : normalisePath(sentPath);
    this.port = port;
    this.client = forwarding?.client ?? connection.ends.client;
    this.ends = connection.ends;
    this.body = raw.body;
    this.upgrade = raw.upgrade;
    const namesNoField = connectionHeader === undefined || connectionHeader === "keep-alive";
    this.headers = namesNoField ? head.headers : head.headers.without(tokenList(connectionHeader));
    this.served = authority.served;
    this.purpose = raw.purpose;
    this.raw = raw;
    this.#parsedAuthority = authority;
    this.#forwarding = forwarding;
  }

  get signal(): AbortSignal {
    return this.raw.signal;
  }

  interim(status: number, headers: Fields): void {
    this.raw.interim(status, headers);
  }

  /** The same request, as edited so far, for another target at another listener, and perhaps another authority. */
  movedTo(target: string, port: number, authority?: Authority): ClientRequest {
    const forwarding = authority && this.#forwarding ? { ...this.#forwarding, port: undefined } : this.#forwarding;
    const moved = new ClientRequest(this.raw, target, authority ?? this.#parsedAuthority, forwarding, port);
    moved.headers = this.headers;
    moved.isPublic = this.isPublic;
    moved.#edits = this.#edits?.slice();
    return moved;
  }

  /** A GET of another target, as this request's client would send it on the same connection, before any filter. */
  subrequest(target: string): RawRequest {
    const { connection, head } = this.raw;
    const base = /^https?:\/\/[^/?#]*/i.exec(head.target)?.[0] ?? "";
    const headers = head.headers.filter((name) => !PAGE_ONLY_HEADERS.test(name));
    const subhead = { ...head, method: "GET", target: base + this.strippedPrefix + target, headers };
    return new RawRequest(connection, subhead, NO_INTERIM, "subrequest");
  }

  /** The request under each path that an origin may understand its path to mean. */
  interpretations(): ScopedRequest[] {
    if (this.unusualPath === undefined) return [this];
    const { method, scheme, host, authority, port, client, headers } = this;
    const rest = { method, scheme, host, authority, port, client, headers };
    return [...pathInterpretations(this.unusualPath)].map((path) => ({ ...rest, path }));
  }

  /** Whether any interpretation of its path matches, so that no spelling gets round a limit. */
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
    const forwarded = withForwardingHeaders(this, this.raw.head.headers, hop);
    return (this.#upstreamHeaders = (this.#edits ?? []).reduce((headers, edit) => edit(headers), forwarded));
  }
}
