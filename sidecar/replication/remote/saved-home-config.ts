import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from "node:crypto";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { writeFileAtomic } from "../../runtime/atomic-write.ts";
import type { LinkKey } from "../link/keys.ts";

/*
 * The home's configuration may hold password hashes, and a volume is not a Secret, so it is encrypted with the link's
 * key.
 */

const FILE = "home-terms.1";
const CIPHER = "aes-256-gcm";

function sealingKey({ psk }: LinkKey): Buffer {
  return Buffer.from(hkdfSync("sha256", psk, "", FILE, 32));
}

/** One line for each value of the secret, so that either opens it after a rotation. */
export async function saveHomeConfig(dataDir: string, keys: LinkKey[], config: unknown): Promise<void> {
  const lines = keys.map((key) => {
    const nonce = randomBytes(12);
    const cipher = createCipheriv(CIPHER, sealingKey(key), nonce);
    const sealed = Buffer.concat([cipher.update(JSON.stringify(config)), cipher.final()]);
    return Buffer.concat([nonce, cipher.getAuthTag(), sealed]).toString("base64");
  });
  await writeFileAtomic(join(dataDir, FILE), lines.join("\n"), { mode: 0o600, flush: true });
}

function unseal(line: Buffer, key: LinkKey): unknown {
  try {
    const decipher = createDecipheriv(CIPHER, sealingKey(key), line.subarray(0, 12), { authTagLength: 16 });
    decipher.setAuthTag(line.subarray(12, 28));
    return JSON.parse(Buffer.concat([decipher.update(line.subarray(28)), decipher.final()]).toString());
  } catch {
    return undefined;
  }
}

/** Undefined if the file is missing or damaged, or was written with another secret. */
export async function loadHomeConfig(dataDir: string, keys: LinkKey[]): Promise<unknown> {
  const lines = (await readFile(join(dataDir, FILE), "latin1").catch(() => "")).split("\n");
  return lines.flatMap((line) => keys.map((key) => unseal(Buffer.from(line, "base64"), key))).find(Boolean);
}
