import { hkdfSync } from "node:crypto";
import type { KeyRef } from "../../../crds/fields/reference.ts";
import type { Bundle } from "../../../crds/rendered.ts";
import { linkSecrets, validateLinkSecret } from "../../../crds/site/replication.ts";

/** One value of a link's secret, as TLS takes it. */
export interface LinkKey {
  /** Tells the home which value is meant. It goes in the clear, and the key cannot be worked out from it. */
  identity: string;
  psk: Buffer;
}

/** A remote that may link to this site. */
export interface AuthorizedRemote {
  role: "Replica" | "Backup";
  keys: LinkKey[];
}

export function hasKey(keys: LinkKey[], key: LinkKey): boolean {
  return keys.some(({ identity }) => identity === key.identity);
}

/** The key with which a remote links to a Backup. A Backup gets it from the home, and cannot derive the original. */
export function backupKeyOf({ psk }: LinkKey): LinkKey {
  return keyFrom(psk, "backup");
}

function keyFrom(secret: string | Buffer, salt: string): LinkKey {
  const derive = (use: string, bytes: number): Buffer =>
    Buffer.from(hkdfSync("sha256", secret, salt, `spindrift link ${use}`, bytes));
  return { identity: derive("identity", 16).toString("hex"), psk: derive("key", 32) };
}

/** The remote's name goes into each key, so that one remote's handshake is of no use under another's name. */
export function linkKeysOf(remote: string, { name, key }: KeyRef, field: string, { secrets }: Bundle): LinkKey[] {
  const text = secrets.values[name]?.[key] ?? "";
  const problem = validateLinkSecret(text);
  if (problem) throw new Error(`${field}.secretRef names ${name}, but ${problem}`);
  return linkSecrets(text).map((secret) => keyFrom(secret, remote));
}
