import { expect, test } from "vitest";
import {
  AUTHENTICATE,
  basic,
  BEHIND_PROXY,
  from,
  htpasswdLine,
  sendRaw,
  startFilteredSite,
  usersSecret,
} from "./rig.ts";

const deny = (...paths: string[]) => ({ action: "Deny", match: { paths } });

test("the first rule that matches wins, even over a stored copy", async () => {
  await using site = await startFilteredSite({
    access: [{ action: "Allow", match: { from: ["192.0.2.0/24"] } }, deny("/page")],
  });
  expect(await site.status("/page", from("192.0.2.1"))).toBe(200);
  expect(await site.get("/page", from("198.51.100.9"))).toMatchObject({
    status: 403,
    body: "Access is denied.\n",
    cacheStatus: "spindrift; detail=denied",
    headers: { "cache-control": "no-store" },
  });
  expect(await site.status("/other", from("198.51.100.9"))).toBe(404);
});

test("a denied path stays denied however it is spelt", async () => {
  await using site = await startFilteredSite({ access: [deny("/server-status", "/privé/*")] });
  for (const target of [
    "/server-status",
    "/server-status?auto",
    "/%73erver%2Dstatus",
    "//server-status",
    "/./server-status",
    "/x/../server-status",
    "/../server-status",
    "/x/%2e%2E/server-status",
    "/x%2f..%2fserver-status",
    "/x//../server-status",
    "/server-status;a=b",
    "/x/..;/server-status",
    "/x\\..\\server-status",
    "/a%2fb/../server-status",
    "http://a.test/server-status",
    "/priv%C3%A9/x",
    "/priv%c3%a9/../x",
  ]) {
    expect(await sendRaw(site.address, `GET ${target} HTTP/1.1`, "Host: a.test"), target).toMatch(/^HTTP\/1.1 403/);
  }
  expect(site.origin.requests).toEqual([]);
  await site.get("/a/./b%20c//%zz");
  expect(site.origin.requests[0].target).toBe("/a/./b%20c//%zz");
});

test("an Allow rule lets in only what every reading of the path keeps within it", async () => {
  await using site = await startFilteredSite({
    access: [{ action: "Allow", match: { paths: ["/public/*"] } }, { action: "Deny" }],
  });
  expect(await site.status("/public//a;b/%63")).toBe(404);
  for (const target of ["/public/../page", "/public/..;/page", "/page/../public/x", "/public/..%5cpage"]) {
    expect(await site.status(target), target).toBe(403);
  }
});

test("a rule bans its client from everything, for a time", async () => {
  await using site = await startFilteredSite({
    hosts: ["127.0.0.1"],
    access: [{ ...deny("/.env"), ban: { duration: "1m" } }],
  });
  await site.get("/.env", { ...from("2001:db8::1"), Host: "scanned.test" });
  site.clock.advance(59);
  const refused = await site.get("/page", from("2001:db8::2"));
  expect(refused).toMatchObject({
    status: 403,
    cacheStatus: "spindrift; detail=banned",
    headers: { "retry-after": "1" },
  });
  expect(await site.status("/page", from("2001:db8:0:1::1"))).toBe(200);
  expect(site.traffic().bannedClients).toBe(1);
  expect(site.logs).toContainEqual(expect.objectContaining({ client: "2001:db8::1", rule: "spec.access[0]" }));
  site.clock.advance(1);
  expect(site.traffic().bannedClients).toBe(0);
  expect(await site.status("/page", from("2001:db8::1"))).toBe(200);
});

test("only offences that fall close together earn a ban", async () => {
  await using site = await startFilteredSite({ access: [{ ...deny("/.env"), ban: { after: 2, within: "10s" } }] });
  const client = from("192.0.2.1");
  await site.get("/.env", client);
  site.clock.advance(10);
  await site.get("/.env", client);
  expect(await site.status("/page", client)).toBe(200);
  site.clock.advance(9);
  await site.get("/.env", client);
  expect(await site.status("/page", client)).toBe(403);
});

test("a ban outlasts other edits, is lifted by editing its rule, and never falls on a trusted proxy", async () => {
  const rule = { ...deny("/.env"), ban: { duration: "never" } };
  await using site = await startFilteredSite({ access: [rule] });
  await site.get("/.env");
  expect(await site.status("/page")).toBe(200);
  await site.get("/.env", from("192.0.2.1"));
  await site.edit({ site: { ...BEHIND_PROXY, access: [deny("/other"), rule] } });
  expect(await site.status("/page", from("192.0.2.1"))).toBe(403);
  await site.edit({ site: { ...BEHIND_PROXY, access: [{ ...rule, ban: {} }] } });
  expect(await site.status("/page", from("192.0.2.1"))).toBe(200);
});

test("five wrong passwords earn a ban; being asked for one does not", async () => {
  const secrets = usersSecret(htpasswdLine("ada", "right"));
  await using site = await startFilteredSite({ access: [{ ...AUTHENTICATE, ban: {} }] }, { secrets });
  const status = (headers = {}) => site.status("/page", { ...from("192.0.2.1"), ...headers });
  for (let i = 0; i < 6; i++) await status();
  for (let i = 0; i < 4; i++) await status(basic("ada", `guess ${i}`));
  expect(await status(basic("ada", "right"))).toBe(200);
  expect(await status(basic("ada", "guess 4"))).toBe(401);
  expect(await status(basic("ada", "right"))).toBe(403);
});

test("a purge needs no login unless a rule names its method, but can be denied", async () => {
  const secrets = usersSecret(htpasswdLine("ada", "right"));
  const named = { ...AUTHENTICATE, match: { methods: ["PURGE"], paths: ["/named"] } };
  await using site = await startFilteredSite({ access: [deny("/denied"), named, AUTHENTICATE] }, { secrets });
  expect((await site.purge("/page")).status).toBe(200);
  expect((await site.purge("/named")).status).toBe(401);
  expect((await site.purge("/denied")).status).toBe(403);
});
