import { hash } from "node:crypto";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { expect } from "vitest";
import { type SiteOptions, startSite } from "../harness/site.ts";

export const BEHIND_PROXY = { trustedProxies: ["127.0.0.1"] };
export const HTTPS = { "X-Forwarded-Proto": "https" };
export const from = (address: string) => ({ "X-Forwarded-For": address });

export const basic = (user: string, password: string) => ({
  Authorization: `Basic ${Buffer.from(`${user}:${password}`).toString("base64")}`,
});
export const htpasswdLine = (user: string, password: string) => `${user}:{SHA}${hash("sha1", password, "base64")}\n`;
export const usersSecret = (file: string) => ({ users: { htpasswd: file } });
export const AUTHENTICATE = { action: "Authenticate", basicAuth: { secretRef: { name: "users", key: "htpasswd" } } };

/** A site that trusts the test as its proxy, so that a request can be from anywhere. `/page` is cacheable. */
export async function startFilteredSite(spec: object = {}, options: SiteOptions = {}) {
  const site = await startSite({ ...options, site: { ...BEHIND_PROXY, ...spec } });
  site.origin.answer("/page", "page", { maxAge: 60 });
  return Object.assign(site, {
    status: async (target: string, headers?: Record<string, string>) => (await site.get(target, headers)).status,
    seen: () => site.origin.requests.at(-1).headers,
    traffic: () => site.role.status().traffic,
    async logged(count: number) {
      await expect.poll(() => site.accessLines.length, { timeout: 20_000, interval: 10 }).toBe(count);
      return site.accessLines;
    },
  });
}

/** Sends the lines of a head as they are, one character a byte, and gives all that comes back. */
export function sendRaw(address: string, ...lines: string[]): Promise<string> {
  const [host, port] = address.split(":");
  const socket = connect(Number(port), host);
  socket.write([...lines, "Connection: close", "", ""].join("\r\n"), "latin1");
  return text(socket);
}
