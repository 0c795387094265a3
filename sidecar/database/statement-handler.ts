import { Readable } from "node:stream";
import { statementKeyBase } from "../cache/statement.ts";
import { deriveRequest } from "../http/derive.ts";
import type { Problem } from "../http/local-response.ts";
import { compileMatch, type Matcher } from "../http/match.ts";
import type { Handler, Request } from "../http/request.ts";
import type { Response } from "../http/response.ts";
import type { Stage } from "../http/stage.ts";
import type { Reservation, Store } from "../store/store.ts";
import { argumentsOf, fromJson, fromQuery, queryOf, toQuery } from "./arguments.ts";
import type { StatementCatalog } from "./catalog.ts";
import { asJson, CallError, callErrorResponse } from "./responses.ts";
import { checkToken, TOKEN_FIELD } from "./token.ts";

const MAX_BODY_BYTES = 1024 * 1024;
/** A body is held as bytes, as text, as values, and as all three again on its way to the database. */
const COPIES = 6;
/** All of a caller's fields that the cache gets to see. Its cookies and conditions mean nothing to a statement. */
const KEPT_FIELDS = ["accept-encoding", "cdn-loop", "via"];

interface Call {
  request: Request;
  offer: StatementCatalog;
  statement: StatementCatalog["statements"][number];
  token: string;
}

function callOf(request: Request, offer: StatementCatalog, token: string): Call {
  const name = request.path.slice(offer.path.length);
  const statement = offer.statements.find((each) => each.name === name);
  if (!statement) throw new CallError(404, "unknown-statement", "The site lists no statement of that name.");
  const [kind, methods] = statement.version === undefined ? ["write", ["POST"]] : ["read", ["GET", "HEAD"]];
  if (methods.includes(request.method)) return { request, offer, statement, token };
  throw new CallError(405, "wrong-method", `${name} is a ${kind}; use ${methods[0]}.`, { Allow: methods.join(", ") });
}

/** The call as the cache takes it: under a key that does not depend on the host, or on how the caller spelt it. */
function inward({ request, offer, statement, token }: Call, query: string, body?: Request["body"]): Request {
  const changes = {
    databaseId: offer.id,
    keyBase: statementKeyBase(offer.id, statement.version),
    target: offer.path + statement.name + query,
    body,
  };
  return deriveRequest(request, changes, (headers) =>
    headers.filter((name) => KEPT_FIELDS.includes(name)).append(TOKEN_FIELD, token),
  );
}

function inwardRead(call: Call): Request {
  const { request, statement } = call;
  if (request.body && request.body.length !== 0) {
    throw new CallError(400, "bad-argument", "A read takes its arguments in the query, and no body.");
  }
  return inward(call, toQuery(argumentsOf(statement.parameters, fromQuery(queryOf(request.target)))));
}

async function bodyOf({ body }: Request, reservation: Reservation): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  try {
    // The connection must outlive a refusal, to carry it.
    for await (const chunk of body?.stream.iterator({ destroyOnReturn: false }) ?? []) {
      bytes += (chunk as Buffer).length;
      if (Math.max(bytes, body?.length ?? 0) > MAX_BODY_BYTES)
        throw new CallError(413, "body-too-large", "A write's arguments take at most 1 MiB.");
      if (!reservation.grow(COPIES * (chunk as Buffer).length + 200))
        throw new CallError(503, "no-room", "The cache has no memory free for the arguments.", { "Retry-After": 1 });
      chunks.push(chunk as Buffer);
    }
  } catch (error) {
    throw error instanceof CallError ? error : new CallError(400, "upload-cut-short", "The body was cut short.");
  }
  return Buffer.concat(chunks);
}

function fromBody({ headers }: Request, bytes: Buffer): ReturnType<typeof fromJson> {
  if (bytes.length === 0) return [];
  const type = headers.has("content-encoding") ? "" : headers.get("content-type")?.split(";")[0]?.trim().toLowerCase();
  if (type === "application/json") return fromJson(bytes);
  if (type === "application/x-www-form-urlencoded") return fromQuery(bytes.toString("latin1"));
  const message = "Send the arguments as application/json or application/x-www-form-urlencoded, with no coding.";
  throw new CallError(415, "body-type", message);
}

/** Checks each call's token and arguments ahead of the cache, at whichever replica or remote the call comes in. */
export class StatementHandler {
  readonly #offers: (StatementCatalog & { matches: Matcher })[];
  readonly #store: Pick<Store, "reserve">;

  constructor(offers: StatementCatalog[], store: Pick<Store, "reserve">) {
    this.#offers = offers.map((offer) => ({ ...offer, matches: compileMatch(offer.match) }));
    this.#store = store;
  }

  readonly stage: Stage<Handler> = (next) => (request) => {
    const offer = this.#offerFor(request);
    if (!offer) return next(request);
    try {
      const call = callOf(request, offer, checkToken(offer, request.headers));
      const response = request.method === "POST" ? this.#write(call, next) : next(inwardRead(call));
      return response instanceof Promise ? response.then(asJson, callErrorResponse) : asJson(response);
    } catch (error) {
      return callErrorResponse(error);
    }
  };

  dryRun(request: Request): Request | Problem | undefined {
    const offer = this.#offerFor(request);
    if (!offer) return undefined;
    try {
      const call = callOf(request, offer, "");
      return request.method === "POST" ? inward(call, "") : inwardRead(call);
    } catch (error) {
      if (error instanceof CallError) return error.problem;
      throw error;
    }
  }

  #offerFor(request: Request): StatementCatalog | undefined {
    for (const offer of this.#offers) if (request.path.startsWith(offer.path) && offer.matches(request)) return offer;
    return undefined;
  }

  async #write(call: Call, next: Handler): Promise<Response> {
    const { request, statement } = call;
    const reservation = this.#store.reserve();
    try {
      const given = [...fromQuery(queryOf(request.target)), ...fromBody(request, await bodyOf(request, reservation))];
      const json = Buffer.from(JSON.stringify(Object.fromEntries(argumentsOf(statement.parameters, given))));
      const stream = Readable.from([json], { objectMode: false });
      return await next(inward(call, "", { stream, length: json.length }));
    } finally {
      reservation.release();
    }
  }
}
