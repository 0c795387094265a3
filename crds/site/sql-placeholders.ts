/** Skips quoted text, comments and labels. Captures a `:name`, a `?`, or a quote or comment that is never closed. */
const PIECES =
  /'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`[^`]*`|\/\*.*?\*\/|(?:#|--\s)[^\n]*|\w:|:([A-Za-z]\w*)|(\?)|(['"`]|\/\*)/gs;

export interface ParsedSql {
  /** The statement as the server takes it, with a `?` for each placeholder. */
  sql: string;
  /** The parameter that each `?` stands for. */
  names: string[];
  error: "positional" | "unclosed" | undefined;
}

/**
 * Finds the `:name` placeholders of a statement. The driver's own finder knows neither comments nor backquotes. Values
 * travel apart from the statement, so a mistake here can make it fail, but cannot make SQL of a value.
 */
export function parseSqlPlaceholders(statement: string): ParsedSql {
  const names: string[] = [];
  let error: ParsedSql["error"];
  const sql = statement.replace(PIECES, (piece, name?: string, positional?: string, unclosed?: string) => {
    error ??= positional ? "positional" : unclosed ? "unclosed" : undefined;
    if (name === undefined) return piece;
    names.push(name);
    return "?";
  });
  return { sql, names, error };
}
