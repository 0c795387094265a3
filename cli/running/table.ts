import { printable } from "../files/diagnostic.ts";

/** Columns as kubectl lays them out. */
export function formatTable(rows: string[][]): string {
  const cells = rows.map((row) => row.map(printable));
  const widthOf = (column: number): number => Math.max(...cells.map((row) => row[column]?.length ?? 0));
  const lines = cells.map((row) => row.map((cell, column) => cell.padEnd(widthOf(column))).join("   "));
  return lines.map((line) => line.trimEnd()).join("\n");
}
