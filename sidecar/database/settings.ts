import { readCredentials, validateCredentials } from "../../crds/fields/credentials.ts";
import type { Bundle } from "../../crds/rendered.ts";
import type { DatabaseSettings } from "../../crds/site/database.ts";
import type { OriginSettings } from "../../crds/site/origins.ts";
import { timeoutMsOf, upstreamTlsSettings } from "../upstream/settings.ts";
import { catalogOf, type StatementCatalog } from "./catalog.ts";
import type { DatabasePoolSettings } from "./connection-pool.ts";

/** The settings of a database origin, as plain data. Two origins with equal settings share their connections. */
export interface DatabaseBackendSettings {
  database: DatabaseSettings;
  catalog: StatementCatalog;
  pool: DatabasePoolSettings;
}

export function databaseBackendSettings(
  origin: OriginSettings,
  field: string,
  bundle: Bundle,
): DatabaseBackendSettings {
  const database = origin.database!;
  const { url, socket, credentialsSecretName: name, tls, timeouts, connections } = database;
  const credentials = bundle.secrets.values[name] ?? {};
  const fault = validateCredentials(credentials);
  if (fault) throw new Error(`${field}.database.credentialsSecretName names ${name}, but ${fault}`);
  const { username, password } = readCredentials(credentials);
  return {
    database,
    catalog: catalogOf(origin, field, bundle),
    pool: {
      url,
      socket,
      user: username,
      password,
      tls: tls && upstreamTlsSettings(tls, `${field}.database`, bundle),
      connectMs: timeoutMsOf(timeouts.connect),
      statementMs: timeoutMsOf(timeouts.statement),
      queueMs: timeoutMsOf(timeouts.queue),
      ...connections,
    },
  };
}
