import { validateCredentials, readCredentials } from "../../../crds/fields/credentials.ts";
import { durationMs, timerMs } from "../../../crds/fields/units.ts";
import type { Bundle } from "../../../crds/rendered.ts";
import type { DatabaseSettings } from "../../../crds/site/database.ts";
import type { OriginSettings } from "../../../crds/site/origins.ts";
import { tlsSettings } from "../web/settings.ts";
import { offerOf, type Offer } from "./offer.ts";
import type { SessionSettings } from "./session.ts";
import type { SessionLimits } from "./sessions.ts";

/** All that shapes a database origin, as plain data: two that are equal can share their connections. */
export interface SourceSettings {
  database: DatabaseSettings;
  offer: Offer;
  sessions: SessionSettings & SessionLimits;
}

export function databaseSettings(origin: OriginSettings, field: string, bundle: Bundle): SourceSettings {
  const database = origin.database!;
  const { url, socket, credentialsSecretName: name, tls, timeouts, connections } = database;
  const credentials = bundle.secrets.values[name] ?? {};
  const fault = validateCredentials(credentials);
  if (fault) throw new Error(`${field}.database.credentialsSecretName names ${name}, but ${fault}`);
  const { username, password } = readCredentials(credentials);
  const ms = (key: keyof typeof timeouts): number => timerMs(Math.ceil(durationMs(timeouts[key])));
  return {
    database,
    offer: offerOf(origin, field, bundle),
    sessions: {
      url,
      socket,
      user: username,
      password,
      tls: tls && tlsSettings(tls, `${field}.database`, bundle),
      connectMs: ms("connect"),
      statementMs: ms("statement"),
      queueMs: ms("queue"),
      ...connections,
    },
  };
}
