// Written by hand: the library for this scheme gets passwords of exactly 32 or 64 bytes wrong.
import { hash } from "node:crypto";

const ALPHABET = "./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
const NOTHING = Buffer.alloc(0);

/** The scheme takes each three bytes from the three thirds of the digest, in an order that rotates. */
function encode(digest: Buffer): string {
  const third = Math.floor(digest.length / 3);
  const turn = digest.length === 64 ? 1 : 2;
  let text = "";
  const add = (bits: number, characters: number): void => {
    for (let i = 0; i < characters; i++) text += ALPHABET[(bits >> (6 * i)) & 63];
  };
  for (let i = 0; i < third; i++) {
    const byte = (position: number): number => digest[i + third * ((position + turn * i) % 3)]!;
    add((byte(0) << 16) | (byte(1) << 8) | byte(2), 4);
  }
  const left = digest.length - 3 * third;
  add(digest.readUIntLE(3 * third, left), left + 1);
  return text;
}

/** `$5$` and `$6$`: the hash of the password, with the salt and rounds of the one given. */
export function shaCrypt(password: Buffer, like: string): string {
  const [settings, id, rounds = "5000", saltText] = /^\$([56])\$(?:rounds=(\d+)\$)?([^$]*)\$/.exec(like)!;
  const salt = Buffer.from(saltText!);
  const digest = (...parts: Buffer[]): Buffer => hash(id === "5" ? "sha256" : "sha512", Buffer.concat(parts), "buffer");
  const repeated = (bytes: Buffer, times: number): Buffer[] => Array<Buffer>(times).fill(bytes);

  const alternate = digest(password, salt, password);
  const byBit: Buffer[] = [];
  for (let bits = password.length; bits > 0; bits >>= 1) byBit.push(bits & 1 ? alternate : password);
  let result = digest(password, salt, Buffer.alloc(password.length, alternate), ...byBit);
  const p = Buffer.alloc(password.length, digest(...repeated(password, password.length)));
  const s = Buffer.alloc(salt.length, digest(...repeated(salt, 16 + result[0]!)));
  for (let round = 0; round < Number(rounds); round++) {
    result = digest(round & 1 ? p : result, round % 3 ? s : NOTHING, round % 7 ? p : NOTHING, round & 1 ? result : p);
  }
  return settings + encode(result);
}
