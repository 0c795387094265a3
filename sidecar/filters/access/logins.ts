import { isUtf8 } from "node:buffer";
import { hash, randomBytes } from "node:crypto";
import { LRUCache } from "lru-cache";
import type { PasswordHash } from "../../../crds/site/htpasswd.ts";
import type { Address } from "../../http/address.ts";
import { clientKey } from "../client-key.ts";
import { PasswordChecker } from "./password-checker.ts";

export type Users = Map<string, PasswordHash>;
export type LoginResult = { is: "right"; user: string } | { is: "missing" | "wrong" | "busy" };

/** htpasswd takes names and passwords of up to 255 bytes, and some schemes cost more the longer the password is. */
const BASIC = /^basic +([a-z0-9+/]{1,700}={0,2})$/i;
const MAX_CACHED = 4096;

/** RFC 7617 asks for UTF-8, but some clients still send Latin-1. */
function credentialsIn(field: string): [user: string, password: string] | undefined {
  const bytes = Buffer.from(BASIC.exec(field)?.[1] ?? "", "base64");
  const text = bytes.toString(isUtf8(bytes) ? "utf8" : "latin1");
  const colon = text.indexOf(":");
  return colon < 0 || text.includes("\0") ? undefined : [text.slice(0, colon).normalize(), text.slice(colon + 1)];
}

/** Verifies Basic credentials. Each pair is hashed once, and the result is cached until the user's line changes. */
export class Logins {
  readonly #checker = new PasswordChecker();
  readonly #salt = randomBytes(16).toString("base64");
  /** Right and wrong credentials are cached apart, so that guesses cannot evict the users. */
  readonly #right = new LRUCache<string, true>({ max: MAX_CACHED });
  readonly #wrong = new LRUCache<string, true>({ max: MAX_CACHED });
  readonly #pending = new Map<string, Promise<LoginResult>>();

  verify(users: Users, field: string | undefined, client: Address): LoginResult | Promise<LoginResult> {
    if (field === undefined || !/^basic /i.test(field)) return { is: "missing" };
    const credentials = credentialsIn(field);
    if (!credentials) return { is: "wrong" };
    const [user, password] = credentials;
    const known = users.get(user);
    const key = hash("sha256", `${this.#salt}:${known?.text}:${user}:${password}`, "base64");
    if (this.#right.get(key)) return { is: "right", user };
    if (this.#wrong.get(key)) return { is: "wrong" };
    const pending = this.#pending.get(key);
    if (pending) return pending;

    // An unknown user costs the same time as a known one, so that the delay does not tell who exists.
    const check = this.#checker.check(clientKey(client), password, known ?? users.values().next().value!);
    if (!check) return { is: "busy" };
    const login = check
      .then((matches): LoginResult => {
        const isRight = matches && known !== undefined;
        (isRight ? this.#right : this.#wrong).set(key, true);
        return isRight ? { is: "right", user } : { is: "wrong" };
      })
      .finally(() => this.#pending.delete(key));
    this.#pending.set(key, login);
    return login;
  }

  close(): Promise<void> {
    return this.#checker.close();
  }
}
