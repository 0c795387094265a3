import { isUtf8 } from "node:buffer";
import type { StatementParameter } from "../../crds/site/database.ts";
import { CallError } from "./responses.ts";

/** Each parameter's value in its one spelling, in the order of the parameters. Null is SQL's NULL. */
export type StatementArguments = Map<string, string | null>;
type Given = [name: string, value: unknown][];

function bad(message: string): CallError {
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

const TYPES: Record<StatementParameter["type"], { spell(text: string): string | undefined; wanted: string }> = {
  String: { spell: (text) => (text.isWellFormed() ? text : undefined), wanted: "text" },
  Integer: { spell: integer, wanted: "a whole number that fits 64 bits" },
  Decimal: { spell: decimal, wanted: "a number such as 12.50, with no exponent" },
  Boolean: {
    spell: (text) => (/^(true|1)$/.test(text) ? "true" : /^(false|0)$/.test(text) ? "false" : undefined),
    wanted: "true or false",
  },
};

/** URLSearchParams would put U+FFFD for bytes that are not UTF-8, and a write would then store that. */
export function fromQuery(query: string): Given {
  const decode = (text: string): string => {
    const bytes = Buffer.from(
      text.replaceAll("+", " ").replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16))),
      "latin1",
    );
    if (!isUtf8(bytes)) throw bad("An argument is not UTF-8.");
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

export function queryOf(target: string): string {
  return target.includes("?") ? target.slice(target.indexOf("?") + 1) : "";
}

export function fromJson(bytes: Buffer): Given {
  if (!isUtf8(bytes)) throw bad("The body is not UTF-8.");
  let parsed: unknown;
  try {
    // A number is taken as it is written, so that none loses digits.
    parsed = JSON.parse(new TextDecoder().decode(bytes), (_name, value: unknown, context?: { source?: string }) =>
      typeof value === "number" ? context!.source : value,
    );
  } catch (error) {
    throw bad(`The body is not JSON: ${(error as Error).message}.`);
  }
  if (typeof parsed === "object" && parsed !== null && !Array.isArray(parsed)) return Object.entries(parsed);
  throw bad("The body must be a JSON object, with a member for each argument.");
}

export function argumentsOf(parameters: StatementParameter[], given: Given): StatementArguments {
  const values = new Map<string, unknown>();
  for (const [name, value] of given) {
    if (values.has(name)) throw bad(`The argument ${name} is given twice.`);
    if (!parameters.some((each) => each.name === name)) {
      const known = parameters.map((each) => each.name).join(", ") || "none";
      throw bad(`There is no parameter ${JSON.stringify(name.slice(0, 64))}. The statement takes: ${known}.`);
    }
    values.set(name, value);
  }
  return new Map(
    parameters.map(({ name, type, optional }) => {
      const value = values.get(name) ?? null;
      if (value === null && !optional) throw bad(`The argument ${name} is missing.`);
      if (value === null) return [name, null];
      const spelt = typeof value === "object" ? undefined : TYPES[type].spell(String(value));
      if (spelt === undefined) throw bad(`The argument ${name} must be ${TYPES[type].wanted}.`);
      return [name, spelt];
    }),
  );
}

/** The same for every spelling of the same arguments. */
export function toQuery(values: StatementArguments): string {
  const pairs = [...values].flatMap(([name, value]) => (value === null ? [] : `${name}=${encodeURIComponent(value)}`));
  return pairs.length > 0 ? `?${pairs.join("&")}` : "";
}
