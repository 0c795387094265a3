import type { Fields } from "./fields.ts";

/** RFC 9110 §7.6.1 and §11.7, and the framing, which each hop sets for itself. */
const HOP_BY_HOP = [
  "connection",
  "content-length",
  "keep-alive",
  "proxy-authenticate",
  "proxy-authentication-info",
  "proxy-authorization",
  "proxy-connection",
  "te",
  "trailer",
  "transfer-encoding",
  "upgrade",
];

/** The members of a comma-separated list of case-insensitive tokens, in lower case. */
export function tokenList(value: string | undefined): string[] {
  if (!value) return [];
  return value
    .split(",")
    .map((member) => member.trim().toLowerCase())
    .filter((member) => member !== "");
}

/** The fields that travel on to the next hop. */
export function endToEnd(fields: Fields): Fields {
  const named = tokenList(fields.get("connection"));
  return fields.without(named.length === 0 ? HOP_BY_HOP : HOP_BY_HOP.concat(named));
}
