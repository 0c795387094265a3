import mysql from "mysql2";
import type { Parameter, Read, Write } from "../../../crds/site/database.ts";
import { placeholdersOf } from "../../../crds/site/placeholders.ts";
import { CallError } from "./answers.ts";
import type { Arguments } from "./arguments.ts";
import type { Session } from "./session.ts";

const { LONGLONG, NEWDECIMAL, TINY } = mysql.TypedParameter;

/** With its type, a number is compared as a number and not as a double, and can stand after LIMIT. */
const BINDERS: Record<Parameter["type"], (text: string) => string | mysql.TypedParameterValue> = {
  String: (text) => text,
  Integer: (text) => (BigInt(text) < 2n ** 63n ? LONGLONG(BigInt(text)) : LONGLONG.unsigned(BigInt(text))),
  Decimal: (text) => NEWDECIMAL(text),
  Boolean: (text) => TINY(Number(text === "true")),
};

export interface Result {
  /** Each as JSON. Undefined if the statement gives no result set. */
  rows: string[] | undefined;
  affectedRows: number;
  insertId: number | string;
}

function rowJson(columns: string[], cells: unknown[]): string {
  const spell = (cell: unknown): string => JSON.stringify(Buffer.isBuffer(cell) ? cell.toString("base64") : cell);
  return `{${cells.map((cell, index) => `${columns[index]}:${spell(cell)}`).join()}}`;
}

/** Runs a prepared statement. Rows are counted as they come, so a huge result is never held. */
export function execute(
  session: Session,
  { statement, values, maxBytes }: { statement: Read | Write; values: Arguments; maxBytes: number },
): Promise<Result> {
  const { sql, names } = placeholdersOf(statement.sql);
  const bound = names.map((name) => {
    const value = values.get(name) ?? null;
    return value === null ? null : BINDERS[statement.parameters!.find((each) => each.name === name)!.type](value);
  });
  const result: Result = { rows: undefined, affectedRows: 0, insertId: 0 };
  let columns: string[] = [];
  let bytes = 0;
  const giveUp = (reason: string, message: string): void => session.end(new CallError(500, reason, message));

  return session.until((resolve, reject) => {
    const command = session.driver.execute(sql, bound);
    command.on("error", reject).on("end", () => resolve(result));
    command.on("fields", (fields: mysql.FieldPacket[] | undefined) => {
      if (!fields) return;
      if (result.rows) return giveUp("statement-failed", "The statement gives more than one set of rows.");
      result.rows = [];
      columns = fields.map(({ name }) => JSON.stringify(name));
      const twin = columns.find((name, index) => columns.indexOf(name) < index);
      if (twin) giveUp("statement-failed", `The statement gives two columns named ${twin}; rename one with AS.`);
    });
    command.on("result", (row: unknown) => {
      if (!session.isOpen) return;
      if (!Array.isArray(row)) {
        ({ affectedRows: result.affectedRows, insertId: result.insertId } = row as mysql.ResultSetHeader);
        return;
      }
      const json = rowJson(columns, row);
      // With RETURNING, the server counts nothing.
      result.affectedRows = result.rows!.push(json);
      bytes += Buffer.byteLength(json) + 1;
      if (bytes > maxBytes) giveUp("result-too-large", "The result is over the database's maxResultSize.");
    });
  });
}
