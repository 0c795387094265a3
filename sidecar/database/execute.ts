import mysql from "mysql2";
import type { ReadStatement, StatementParameter, WriteStatement } from "../../crds/site/database.ts";
import { parseSqlPlaceholders } from "../../crds/site/sql-placeholders.ts";
import type { StatementArguments } from "./arguments.ts";
import type { DatabaseConnection } from "./connection.ts";
import { CallError } from "./responses.ts";

const { LONGLONG, NEWDECIMAL, TINY } = mysql.TypedParameter;

/** Numbers are bound with their SQL type, so that they are not compared as doubles and can follow LIMIT. */
const BINDERS: Record<StatementParameter["type"], (text: string) => string | mysql.TypedParameterValue> = {
  String: (text) => text,
  Integer: (text) => (BigInt(text) < 2n ** 63n ? LONGLONG(BigInt(text)) : LONGLONG.unsigned(BigInt(text))),
  Decimal: (text) => NEWDECIMAL(text),
  Boolean: (text) => TINY(Number(text === "true")),
};

export interface StatementResult {
  /** Each row as JSON. Undefined if the statement gives no result set. */
  rows: string[] | undefined;
  affectedRows: number;
  insertId: number | string;
}

/** The driver widens a FLOAT to a double, so that 0.1 would read 0.10000000149011612. */
function shortestFloat(value: number): number {
  for (let digits = 1; digits < 9; digits++) {
    const short = Number(value.toPrecision(digits));
    if (Math.fround(short) === value) return short;
  }
  return Number(value.toPrecision(9));
}

function cellJson(cell: unknown, { columnType }: mysql.FieldPacket): string {
  if (typeof cell === "number" && columnType === mysql.Types.FLOAT) return JSON.stringify(shortestFloat(cell));
  return JSON.stringify(Buffer.isBuffer(cell) ? cell.toString("base64") : cell);
}

function rowJson(columns: mysql.FieldPacket[], cells: unknown[]): string {
  return `{${columns.map((column, index) => `${JSON.stringify(column.name)}:${cellJson(cells[index], column)}`).join()}}`;
}

/** Runs a prepared statement. Rows are counted as they come, so a huge result is never held. */
export function executeStatement(
  connection: DatabaseConnection,
  statement: ReadStatement | WriteStatement,
  values: StatementArguments,
  maxBytes: number,
): Promise<StatementResult> {
  const { sql, names: placeholders } = parseSqlPlaceholders(statement.sql);
  const bound = placeholders.map((name) => {
    const value = values.get(name) ?? null;
    return value === null ? null : BINDERS[statement.parameters!.find((each) => each.name === name)!.type](value);
  });
  const result: StatementResult = { rows: undefined, affectedRows: 0, insertId: 0 };
  let columns: mysql.FieldPacket[] = [];
  let bytes = 0;
  const fail = (reason: string, message: string): void => connection.end(new CallError(500, reason, message));

  return connection.until((resolve, reject) => {
    const command = connection.driver.execute(sql, bound);
    command.on("error", reject).on("end", () => resolve(result));
    command.on("fields", (fields: mysql.FieldPacket[] | undefined) => {
      if (!fields) return;
      if (result.rows) return fail("statement-failed", "The statement gives more than one set of rows.");
      result.rows = [];
      columns = fields;
      const names = fields.map(({ name }) => JSON.stringify(name));
      const duplicate = names.find((name, index) => names.indexOf(name) < index);
      if (duplicate)
        fail("statement-failed", `The statement gives two columns named ${duplicate}; rename one with AS.`);
    });
    command.on("result", (row: unknown) => {
      if (!connection.isOpen) return;
      if (!Array.isArray(row)) {
        ({ affectedRows: result.affectedRows, insertId: result.insertId } = row as mysql.ResultSetHeader);
        return;
      }
      const json = rowJson(columns, row);
      // With RETURNING, the server reports no count of affected rows.
      result.affectedRows = result.rows!.push(json);
      bytes += Buffer.byteLength(json) + 1;
      if (bytes > maxBytes) fail("result-too-large", "The result is over the database's maxResultSize.");
    });
  });
}
