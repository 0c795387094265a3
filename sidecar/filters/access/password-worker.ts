import { hash, timingSafeEqual } from "node:crypto";
import { parentPort } from "node:worker_threads";
import apacheMd5 from "apache-md5";
import { hashSync as bcrypt } from "bcryptjs";
import desCrypt from "unix-crypt-td-js";
import type { PasswordHash } from "../../../crds/site/htpasswd.ts";
import { shaCrypt } from "./sha-crypt.ts";

/** The package exports the function itself, though its types say `default`. */
const md5Crypt = apacheMd5 as unknown as typeof apacheMd5.default;

const HASHERS: Record<PasswordHash["scheme"], (password: Buffer, like: string) => string> = {
  bcrypt: (password, like) => bcrypt(password.toString(), like),
  md5: (password, like) => md5Crypt(password.toString("latin1"), like),
  sha1: (password) => `{SHA}${hash("sha1", password, "base64")}`,
  sha2: shaCrypt,
  des: (password, like) => desCrypt([...password], like),
};

const digest = (text: string): Buffer => hash("sha256", text, "buffer");

parentPort?.on("message", ([password, { scheme, text }]: [string, PasswordHash]) => {
  parentPort?.postMessage(timingSafeEqual(digest(HASHERS[scheme](Buffer.from(password), text)), digest(text)), []);
});
