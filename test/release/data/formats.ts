// Readers of the released formats. They share no code with a build, so a change to a build's reader and writer shows.
import assert from "node:assert/strict";
import { createDecipheriv, hkdfSync } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { crc32 } from "node:zlib";

const journalChecksum = (text: string) => crc32(text).toString(16).padStart(8, "0");

export function readJournal(file: string) {
  const lines = readFileSync(file, "utf8").split("\n").slice(0, -1);
  return lines.map((line) => {
    assert.equal(line.slice(0, 9), `${journalChecksum(line.slice(9))} `, `${file} has a line in another format`);
    return JSON.parse(line.slice(9));
  });
}

export function writeJournal(file: string, lines: object[]) {
  const texts = lines.map((line) => JSON.stringify(line));
  writeFileSync(file, texts.map((text) => `${journalChecksum(text)} ${text}\n`).join(""));
}

/** The descriptions in a `.records` file of the disk tier, as docs/store.md lays them out. */
export function readRecords(file: string) {
  const [records, index] = [readFileSync(file), readFileSync(file.replace(/records$/, "index"))];
  const entries = [];
  for (let row = 32; row < index.length; row += 24) {
    const [offset, length] = [index.readUInt32LE(row + 12), index.readUInt32LE(row + 16)];
    if (length === 0) continue;
    const text = records.toString("utf8", offset + 8, offset + 8 + records.readUInt32LE(offset + 4));
    const [, key, variant, url, tags, status, head, notes, , , stamp] = JSON.parse(text);
    entries.push({ key, variant, url, tags, status, head, notes, stamp });
  }
  return entries;
}

/** A `.label` file of a Backup. */
export function readLabel(file: string) {
  const [, checksum, text] = /^(\d+) (.*)$/s.exec(readFileSync(file, "utf8"));
  assert.equal(Number(checksum), crc32(text), `${file} is in another format`);
  return JSON.parse(text);
}

/** The home's configuration as a remote saved it, sealed with the secret of their link. */
export function readHomeConfig(file: string, remote: string, secret: string) {
  const linkKey = Buffer.from(hkdfSync("sha256", secret, remote, "spindrift link key", 32));
  const key = Buffer.from(hkdfSync("sha256", linkKey, "", "home-terms.1", 32));
  const sealed = Buffer.from(readFileSync(file, "latin1"), "base64");
  const decipher = createDecipheriv("aes-256-gcm", key, sealed.subarray(0, 12)).setAuthTag(sealed.subarray(12, 28));
  return JSON.parse(Buffer.concat([decipher.update(sealed.subarray(28)), decipher.final()]).toString());
}
