import { buffer } from "node:stream/consumers";
import { durationMs, sizeBytes } from "../../crds/fields/units.ts";
import type { ReadStatement, WriteStatement } from "../../crds/site/database.ts";
import { statementKeyBase } from "../cache/statement.ts";
import type { Request } from "../http/request.ts";
import type { Response } from "../http/response.ts";
import type { Purges } from "../purge/purges.ts";
import type { Backend } from "../upstream/backend.ts";
import { UpstreamFailure } from "../upstream/failure.ts";
import type { OriginHealth } from "../upstream/health.ts";
import type { UpstreamRequest } from "../upstream/upstream.ts";
import { checkArguments, parseJsonBody, parseQueryOf, type StatementArguments } from "./arguments.ts";
import { DatabasePool } from "./connection-pool.ts";
import { executeStatement, type StatementResult } from "./execute.ts";
import { CallError, errorJson, jsonResponse, unknownStatement } from "./responses.ts";
import type { DatabaseBackendSettings } from "./settings.ts";
import { tagsOfRead, tagsOfWrite } from "./tags.ts";
import { checkToken } from "./token.ts";
import { CommitOutcomeUnknown, inTransaction } from "./transaction.ts";

const PURGE_STATES = { 200: "Done", 202: "Pending", 503: "Unconfirmed" } as const;

export interface DatabaseBackendDependencies {
  health: OriginHealth;
  /** Takes the purges that writes cause. */
  submit: Purges["submit"];
}

/** Runs the calls that a StatementHandler has passed. It checks them again, as that one's settings may be older. */
export function createDatabaseBackend(
  { database, catalog, ...settings }: DatabaseBackendSettings,
  { health, submit }: DatabaseBackendDependencies,
): Backend {
  const pool = new DatabasePool(settings.pool);
  const maxBytes = sizeBytes(database.maxResultSize);
  /** A write that never reached the database is tried again, and its body can be read only once. */
  const bodies = new WeakMap<object, Promise<Buffer>>();

  async function run(
    statement: ReadStatement | WriteStatement,
    values: StatementArguments,
    writes: boolean,
  ): Promise<StatementResult> {
    const options = { writes, timeoutMs: settings.pool.statementMs };
    try {
      return await pool.use((connection) =>
        inTransaction(connection, options, () => executeStatement(connection, statement, values, maxBytes)),
      );
    } catch (error) {
      if (error instanceof CallError && error.problem.status >= 500) {
        const { message } = error.cause instanceof Error ? error.cause : error;
        health.note({ reason: error.problem.reason, detail: `${statement.name}: ${message}` });
      }
      throw error;
    }
  }

  async function runRead(read: ReadStatement, request: Request, { target }: UpstreamRequest): Promise<Response> {
    const values = checkArguments(read.parameters ?? [], parseQueryOf(target));
    const { rows = [] } = await run(read, values, false);
    const { version } = catalog.statements.find(({ name }) => name === read.name)!;
    const seconds = Math.min(Math.ceil(durationMs(read.ttl) / 1000), 2 ** 31);
    const isStored = seconds > 0 && request.keyBase === statementKeyBase(catalog.id, version);
    return jsonResponse(200, `{"rows":[${rows.join()}]}`, {
      "Cache-Control": isStored ? `max-age=${seconds}` : "no-store",
      "Surrogate-Key": tagsOfRead(database, read, values).join(" "),
    });
  }

  async function runWrite(write: WriteStatement, body: NonNullable<UpstreamRequest["body"]>): Promise<Response> {
    if (!bodies.has(body)) bodies.set(body, buffer(body.stream));
    const json = await bodies
      .get(body)!
      .catch((cause) => Promise.reject(new UpstreamFailure("upload-cut-short", "sent", cause)));
    const values = checkArguments(write.parameters ?? [], parseJsonBody(json));
    const names = tagsOfWrite(database, write, values);
    const purge = (): ReturnType<Purges["submit"]> | undefined =>
      names.length > 0 ? submit([{ effect: "hard", scope: "tag", names }]) : undefined;

    const { rows, affectedRows, insertId } = await run(write, values, true).catch(async (error: unknown) => {
      if (error instanceof CommitOutcomeUnknown) await purge();
      throw error;
    });
    const { status = 200, unreached = [] } = (await purge()) ?? {};
    const summary = JSON.stringify({ affectedRows, insertId, purge: { state: PURGE_STATES[status], unreached } });
    // The write has happened, so however the purge went, the status must not invite a second one.
    return jsonResponse(
      status === 200 ? 200 : 202,
      rows ? `${summary.slice(0, -1)},"rows":[${rows.join()}]}` : summary,
    );
  }

  async function dispatch(request: Request, outgoing: UpstreamRequest): Promise<Response> {
    checkToken(catalog, outgoing.headers);
    const isCalled = ({ name }: ReadStatement | WriteStatement): boolean =>
      outgoing.target.split("?")[0] === database.path + name;
    const read = outgoing.method === "POST" ? undefined : database.reads?.find(isCalled);
    if (read) return runRead(read, request, outgoing);
    const write = outgoing.method === "POST" ? database.writes?.find(isCalled) : undefined;
    if (write && outgoing.body) return runWrite(write, outgoing.body);
    throw unknownStatement();
  }

  return {
    fetch: (request, outgoing) =>
      dispatch(request, outgoing).catch((error: unknown) => {
        if (!(error instanceof CallError)) throw error;
        return jsonResponse(error.problem.status, errorJson(error.problem), error.problem.headers);
      }),
    load: () => pool.load(),
    retire: () => pool.retire(),
    abort: () => pool.abort(),
  };
}
