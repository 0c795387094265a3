import { Readable } from "node:stream";
import { statementKeyBase } from "../cache/statement.ts";
import { deriveRequest } from "../http/derive.ts";
import type { Problem } from "../http/local-response.ts";
import { compileMatch, type Matcher } from "../http/match.ts";
import type { Handler, Request } from "../http/request.ts";
import type { Response } from "../http/response.ts";
import type { Stage } from "../http/stage.ts";
import type { Reservation, Store } from "../store/store.ts";
import { checkArguments, formatQueryString, parseJsonBody, parseQueryOf, parseQueryString } from "./arguments.ts";
import type { StatementCatalog } from "./catalog.ts";
import { CallError, callErrorResponse, unknownStatement, withJsonError } from "./responses.ts";
import { checkToken, TOKEN_FIELD } from "./token.ts";

const MAX_BODY_BYTES = 1024 * 1024;
/** A body is held as bytes, as text, as values, and as all three again on its way to the database. */
const COPIES = 6;
/** The only fields of a caller's that reach the cache. Its cookies and conditions mean nothing to a statement. */
const KEPT_FIELDS = ["accept-encoding", "cdn-loop", "via"];

interface Call {
  request: Request;
  catalog: StatementCatalog;
  statement: StatementCatalog["statements"][number];
  token: string;
}

function callOf(request: Request, catalog: StatementCatalog, token: string): Call {
  const name = request.path.slice(catalog.path.length);
  const statement = catalog.statements.find((each) => each.name === name);
  if (!statement) throw unknownStatement();
  const [kind, methods] = statement.version === undefined ? ["write", ["POST"]] : ["read", ["GET", "HEAD"]];
  if (methods.includes(request.method)) return { request, catalog, statement, token };
  throw new CallError(405, "wrong-method", `${name} is a ${kind}; use ${methods[0]}.`, { Allow: methods.join(", ") });
}

/** The request that the cache gets. Its key does not depend on the host, or on how the arguments were written. */
function toCacheRequest({ request, catalog, statement, token }: Call, query: string, body?: Request["body"]): Request {
  const changes = {
    databaseId: catalog.id,
    keyBase: statementKeyBase(catalog.id, statement.version),
    target: catalog.path + statement.name + query,
    body,
  };
  return deriveRequest(request, changes, (headers) =>
    headers.filter((name) => KEPT_FIELDS.includes(name)).append(TOKEN_FIELD, token),
  );
}

function toCacheRead(call: Call): Request {
  const { request, statement } = call;
  if (request.body && request.body.length !== 0) {
    throw new CallError(400, "bad-argument", "A read takes its arguments in the query, and no body.");
  }
  return toCacheRequest(call, formatQueryString(checkArguments(statement.parameters, parseQueryOf(request.target))));
}

async function bodyOf({ body }: Request, reservation: Reservation): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  try {
    // The stream is not destroyed on an error, because the connection must still carry the response.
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

function fromBody({ headers }: Request, bytes: Buffer): ReturnType<typeof parseJsonBody> {
  if (bytes.length === 0) return [];
  const type = headers.has("content-encoding") ? "" : headers.get("content-type")?.split(";")[0]?.trim().toLowerCase();
  if (type === "application/json") return parseJsonBody(bytes);
  if (type === "application/x-www-form-urlencoded") return parseQueryString(bytes.toString("latin1"));
  const message = "Send the arguments as application/json or application/x-www-form-urlencoded, with no coding.";
  throw new CallError(415, "body-type", message);
}

/** Checks each call's token and arguments ahead of the cache, at whichever replica or remote the call comes in. */
export class StatementHandler {
  readonly #catalogs: (StatementCatalog & { matches: Matcher })[];
  readonly #store: Pick<Store, "reserve">;

  constructor(catalogs: StatementCatalog[], store: Pick<Store, "reserve">) {
    this.#catalogs = catalogs.map((catalog) => ({ ...catalog, matches: compileMatch(catalog.match) }));
    this.#store = store;
  }

  readonly stage: Stage<Handler> = (next) => (request) => {
    const catalog = this.#catalogFor(request);
    if (!catalog) return next(request);
    try {
      const call = callOf(request, catalog, checkToken(catalog, request.headers));
      const response = request.method === "POST" ? this.#write(call, next) : next(toCacheRead(call));
      return response instanceof Promise ? response.then(withJsonError, callErrorResponse) : withJsonError(response);
    } catch (error) {
      return callErrorResponse(error);
    }
  };

  dryRun(request: Request): Request | Problem | undefined {
    const catalog = this.#catalogFor(request);
    if (!catalog) return undefined;
    try {
      const call = callOf(request, catalog, "");
      return request.method === "POST" ? toCacheRequest(call, "") : toCacheRead(call);
    } catch (error) {
      if (error instanceof CallError) return error.problem;
      throw error;
    }
  }

  #catalogFor(request: Request): StatementCatalog | undefined {
    return this.#catalogs.find(({ path, matches }) => request.path.startsWith(path) && matches(request));
  }

  async #write(call: Call, next: Handler): Promise<Response> {
    const { request, statement } = call;
    const reservation = this.#store.reserve();
    try {
      const given = [...parseQueryOf(request.target), ...fromBody(request, await bodyOf(request, reservation))];
      const json = Buffer.from(JSON.stringify(Object.fromEntries(checkArguments(statement.parameters, given))));
      const stream = Readable.from([json], { objectMode: false });
      return await next(toCacheRequest(call, "", { stream, length: json.length }));
    } finally {
      reservation.release();
    }
  }
}
