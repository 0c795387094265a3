import { hash } from "node:crypto";
import { z } from "zod";
import { match } from "../../crds/fields/match.ts";
import type { Bundle, SiteConfig } from "../../crds/rendered.ts";
import {
  type DatabaseSettings,
  type ReadStatement,
  statementParameter,
  validateDatabaseToken,
} from "../../crds/site/database.ts";
import type { OriginSettings } from "../../crds/site/origins.ts";

/** What is needed to check a call. A home sends it to its remotes, so it holds no SQL, address or secret. */
export const statementCatalog = z.strictObject({
  id: z.string(),
  path: z.string(),
  match,
  tokenDigest: z.string(),
  statements: z.array(
    z.strictObject({
      name: z.string(),
      parameters: z.array(statementParameter),
      /** Set for reads only. It is part of the cache key, so that results from before an edit are not used. */
      version: z.string().optional(),
    }),
  ),
});
export type StatementCatalog = z.infer<typeof statementCatalog>;

export function shortDigest(value: unknown): string {
  return hash("sha256", JSON.stringify(value), "base64url").slice(0, 22);
}

/** A database's id, which is derived from its path and match. */
export function databaseIdOf({ match: given = {}, database }: OriginSettings): string {
  return shortDigest([database?.path, given]);
}

/** The sets of parameters by which writes purge this read. */
export function purgeKeysOf({ writes = [] }: DatabaseSettings, read: ReadStatement): string[][] {
  const all = writes.flatMap(({ invalidates = [] }) => invalidates.filter((each) => each.read === read.name));
  const distinct = new Set(all.flatMap(({ by }) => by?.toSorted().join() ?? []));
  return [...distinct].toSorted().map((names) => names.split(","));
}

/** `field` says where the origin stands in the resource, for error messages. */
export function catalogOf(origin: OriginSettings, field: string, { secrets }: Bundle): StatementCatalog {
  const database = origin.database!;
  const { url, socket, credentialsSecretName, path, tokenSecretRef: ref, reads = [], writes = [] } = database;
  const token = secrets.values[ref.name]?.[ref.key] ?? "";
  const fault = validateDatabaseToken(token);
  if (fault) throw new Error(`${field}.database.tokenSecretRef names ${ref.name}, but ${fault}`);
  const source = [url, socket, secrets.values[credentialsSecretName]?.username];
  return {
    id: databaseIdOf(origin),
    path,
    match: origin.match ?? {},
    tokenDigest: shortDigest(token.trim()),
    statements: [
      ...reads.map((read) => {
        const version = shortDigest([source, read, purgeKeysOf(database, read)]);
        return { name: read.name, parameters: read.parameters ?? [], version };
      }),
      ...writes.map(({ name, parameters = [] }) => ({ name, parameters })),
    ],
  };
}

/** Undefined on a site with no database. */
export function catalogsOf(bundle: Bundle<SiteConfig>): StatementCatalog[] | undefined {
  const catalogs = (bundle.config.site.origins ?? []).flatMap((origin, index) =>
    origin.database ? catalogOf(origin, `spec.origins[${index}]`, bundle) : [],
  );
  return catalogs.length > 0 ? catalogs : undefined;
}
