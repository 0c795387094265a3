import { timingSafeEqual } from "node:crypto";
import type { Fields } from "../http/fields.ts";
import { shortDigest, type StatementCatalog } from "./catalog.ts";
import { CallError } from "./responses.ts";

/** The field that carries the token once it is checked. Authorization would keep the pool from sharing the result. */
export const TOKEN_FIELD = "x-database-token";

/** Gives the token that the fields carry, and throws if that is not the database's. */
export function checkToken({ tokenDigest }: StatementCatalog, headers: Fields): string {
  const isRight = (given: string | undefined): boolean =>
    given !== undefined && timingSafeEqual(Buffer.from(shortDigest(given)), Buffer.from(tokenDigest));
  const token = [/^bearer +(.+)/i.exec(headers.get("authorization") ?? "")?.[1], headers.get(TOKEN_FIELD)].find(
    isRight,
  );
  if (token !== undefined) return token;
  throw new CallError(401, "database-token", "The token is missing or wrong.", { "WWW-Authenticate": "Bearer" });
}
