import { isUtf8 } from "node:buffer";
import type { StatementParameter } from "../../crds/site/database.ts";
import { CallError } from "./responses.ts";

/** Each parameter's value in canonical form, in the order of the parameters. Null is SQL's NULL. */
export type StatementArguments = Map<string, string | null>;
type RawArguments = [name: string, value: unknown][];

function badArgument(message: string): CallError {
  return new CallError(400, "bad-argument", message);
}

function integer(text: string): string | undefined {
  const value = /^[-+]?\d{1,20}$/.test(text) ? BigInt(text) : undefined;
  return value !== undefined && value >= -(2n ** 63n) && value < 2n ** 64n ? String(value) : undefined;
}

/** Kept as text, since money does not survive a double. The bounds are those of MySQL's DECIMAL. */
function decimal(text: string): string | undefined {
  const [, sign, whole, fraction = ""] = /^([-+]?)(\d{1,35})(?:\.(\d{1,30}))?$/.exec(text) ?? [];
  if (whole === undefined) return undefined;
  const digits = `${BigInt(whole)}.${fraction}`.replace(/\.?0*$/, "");
  return sign === "-" && digits !== "0" ? `-${digits}` : digits;
}

const TYPES: Record<StatementParameter["type"], { canonical(text: string): string | undefined; expected: string }> = {
  String: { canonical: (text) => (text.isWellFormed() ? text : undefined), expected: "text" },
  Integer: { canonical: integer, expected: "a whole number that fits 64 bits" },
  Decimal: { canonical: decimal, expected: "a number such as 12.50, with no exponent" },
  Boolean: {
    canonical: (text) => (/^(true|1)$/.test(text) ? "true" : /^(false|0)$/.test(text) ? "false" : undefined),
    expected: "true or false",
  },
};

/** URLSearchParams would put U+FFFD for bytes that are not UTF-8, and a write would then store that. */
export function parseQueryString(query: string): RawArguments {
  const decode = (text: string): string => {
    const bytes = Buffer.from(
      text.replaceAll("+", " ").replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16))),
      "latin1",
    );
    if (!isUtf8(bytes)) throw badArgument("An argument is not UTF-8.");
    return bytes.toString();
  };
  return query
    .split("&")
    .filter((pair) => pair !== "")
    .map((pair) => {
      const sign = pair.includes("=") ? pair.indexOf("=") : pair.length;
      return [decode(pair.slice(0, sign)), decode(pair.slice(sign + 1))];
    });
}

export function parseQueryOf(target: string): RawArguments {
  return target.includes("?") ? parseQueryString(target.slice(target.indexOf("?") + 1)) : [];
}

export function parseJsonBody(bytes: Buffer): RawArguments {
  if (!isUtf8(bytes)) throw badArgument("The body is not UTF-8.");
  let parsed: unknown;
  try {
    // A number is taken as it is written, so that none loses digits.
    parsed = JSON.parse(new TextDecoder().decode(bytes), (_name, value: unknown, context?: { source?: string }) =>
      typeof value === "number" ? context!.source : value,
    );
  } catch (error) {
    throw badArgument(`The body is not JSON: ${(error as Error).message}.`);
  }
  if (typeof parsed === "object" && parsed !== null && !Array.isArray(parsed)) return Object.entries(parsed);
  throw badArgument("The body must be a JSON object, with a member for each argument.");
}

/** Checks the arguments against the parameters, and puts them in canonical form. */
export function checkArguments(parameters: StatementParameter[], given: RawArguments): StatementArguments {
  const values = new Map<string, unknown>();
  for (const [name, value] of given) {
    if (values.has(name)) throw badArgument(`The argument ${name} is given twice.`);
    if (!parameters.some((each) => each.name === name)) {
      const known = parameters.map((each) => each.name).join(", ") || "none";
      throw badArgument(`There is no parameter ${JSON.stringify(name.slice(0, 64))}. The statement takes: ${known}.`);
    }
    values.set(name, value);
  }
  return new Map(
    parameters.map(({ name, type, optional }) => {
      const value = values.get(name) ?? null;
      if (value === null && !optional) throw badArgument(`The argument ${name} is missing.`);
      if (value === null) return [name, null];
      const text = typeof value === "object" ? undefined : TYPES[type].canonical(String(value));
      if (text === undefined) throw badArgument(`The argument ${name} must be ${TYPES[type].expected}.`);
      return [name, text];
    }),
  );
}

/** The canonical query string, which is the same however the caller wrote the same arguments. */
export function formatQueryString(values: StatementArguments): string {
  const pairs = [...values].flatMap(([name, value]) => (value === null ? [] : `${name}=${encodeURIComponent(value)}`));
  return pairs.length > 0 ? `?${pairs.join("&")}` : "";
}
