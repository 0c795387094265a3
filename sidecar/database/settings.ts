import { readCredentials, validateCredentials } from "../../crds/fields/credentials.ts";
import { durationMs, timerMs } from "../../crds/fields/units.ts";
import type { Bundle } from "../../crds/rendered.ts";
import type { DatabaseSettings } from "../../crds/site/database.ts";
import type { OriginSettings } from "../../crds/site/origins.ts";
import { upstreamTlsSettings } from "../upstream/settings.ts";
import { catalogOf, type StatementCatalog } from "./catalog.ts";
import type { DatabaseConnectionSettings } from "./connection.ts";
import type { DatabasePoolLimits } from "./connection-pool.ts";

/** All that shapes a database origin, as plain data: two that are equal can share their connections. */
export interface DatabaseBackendSettings {
  database: DatabaseSettings;
  offer: StatementCatalog;
  sessions: DatabaseConnectionSettings & DatabasePoolLimits;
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
  const ms = (key: keyof typeof timeouts): number => timerMs(Math.ceil(durationMs(timeouts[key])));
  return {
    database,
    offer: catalogOf(origin, field, bundle),
    sessions: {
      url,
      socket,
      user: username,
      password,
      tls: tls && upstreamTlsSettings(tls, `${field}.database`, bundle),
      connectMs: ms("connect"),
      statementMs: ms("statement"),
      queueMs: ms("queue"),
      ...connections,
    },
  };
}
