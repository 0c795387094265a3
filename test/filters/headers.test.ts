import { expect, test } from "vitest";
import { AUTHENTICATE, HTTPS, htpasswdLine, startFilteredSite, usersSecret } from "./rig.ts";

test("request rules change what the origin and the cache see", async () => {
  const requestHeaders = [
    { set: { "X-Site": "all", "X-Forwarded-Prefix": "/wiki" }, remove: ["X-Debug-*", "X-Real-IP"] },
    { match: { paths: ["/page"] }, set: { "X-Site": "page" }, remove: ["Cookie"] },
  ];
  await using site = await startFilteredSite({ requestHeaders }, { policy: { bypassCookies: ["session"] } });
  const sent = {
    "x-site": "mine",
    X_Site: "mine",
    "X-Debug-Level": "9",
    X_Debug_Level: "9",
    Cookie: "session=1",
    Connection: "X-Site",
  };
  await site.get("/page", sent);
  expect(site.seen()).toMatchObject({ "x-site": "page", "x-forwarded-prefix": "/wiki" });
  expect(Object.keys(site.seen()).filter((name) => /_|debug|cookie|real/.test(name))).toEqual([]);
  expect((await site.get("/page", sent)).cacheStatus).toContain("hit");
  await site.get("/other", sent);
  expect(site.seen()).toMatchObject({ "x-site": "all", cookie: "session=1" });
});

test("response rules apply to each response, and not to what is stored", async () => {
  const responseHeaders = [
    { set: { "X-Frame-Options": "DENY" }, remove: ["Server", "Date"] },
    { match: { headers: { "X-Bare": ["*"] } }, remove: ["*"] },
  ];
  await using site = await startFilteredSite({ responseHeaders });
  site.origin.answer("/page", "page", { maxAge: 60, headers: { Server: "Apache", "X-Frame-Options": "SAMEORIGIN" } });
  const bare = await site.get("/page", { "X-Bare": "1" });
  expect(Object.keys(bare.headers).toSorted()).toEqual(["cache-status", "connection", "content-length", "date"]);
  const { headers } = await site.get("/page");
  expect(headers).toMatchObject({ "x-frame-options": "DENY", "cache-control": "max-age=60", age: "0" });
  expect(headers.server).toBeUndefined();
  await site.edit({ site: {} });
  expect((await site.get("/page")).headers).toMatchObject({ server: "Apache", age: "0" });
});

test("a refusal gets the rules' headers, but never a lifetime", async () => {
  const responseHeaders = [{ set: { "Cache-Control": "max-age=600", "Access-Control-Allow-Origin": "*" } }];
  await using site = await startFilteredSite({ responseHeaders, access: [{ action: "Deny" }] });
  expect((await site.get("/page")).headers).toMatchObject({
    "cache-control": "no-store",
    "access-control-allow-origin": "*",
  });
});

test("plain requests are redirected to HTTPS, but no purge, ACME challenge or exception", async () => {
  await using site = await startFilteredSite({ redirectToHttps: { except: [{ paths: ["/health"] }] } });
  const Host = "a.test:8080";
  expect(await site.get("//b.test/%41?q=1", { Host })).toMatchObject({
    status: 301,
    headers: { location: "https://a.test//b.test/%41?q=1" },
    cacheStatus: "spindrift; detail=https-redirect",
  });
  expect((await site.request("/page", { method: "POST", body: "x" })).status).toBe(308);
  expect(await site.status("/page", HTTPS)).toBe(200);
  expect((await site.purge("/page")).status).toBe(200);
  for (const target of ["/health", "/.well-known/acme-challenge/x"]) expect(await site.status(target)).toBe(404);
  await site.edit({ site: { redirectToHttps: { port: 8443 } } });
  expect((await site.get("/page", { Host, ...HTTPS })).headers.location).toBe("https://a.test:8443/page");
});

test("no password is asked for before the redirect", async () => {
  const secrets = usersSecret(htpasswdLine("ada", "right"));
  await using site = await startFilteredSite({ redirectToHttps: {}, access: [AUTHENTICATE] }, { secrets });
  expect([await site.status("/page"), await site.status("/page", HTTPS)]).toEqual([301, 401]);
});

test.each([
  [{}, "max-age=31536000"],
  [{ maxAge: 0 }, "max-age=0"],
  [{ maxAge: "2y", includeSubdomains: true, preload: true }, "max-age=63072000; includeSubDomains; preload"],
])("hsts %j is sent over HTTPS alone", async (hsts, value) => {
  await using site = await startFilteredSite({ hsts });
  site.origin.answer("/own", "", { headers: { "Strict-Transport-Security": "max-age=1" } });
  for (const target of ["/page", "/page", "/own"]) {
    expect((await site.get(target, HTTPS)).headers["strict-transport-security"]).toBe(value);
  }
  expect((await site.get("/page")).headers["strict-transport-security"]).toBeUndefined();
});

test("an origin's redirect to HTTPS is never replayed to an HTTPS client", async () => {
  await using site = await startFilteredSite();
  site.origin.handle("/page", ({ headers }, response) => {
    const redirect = { status: 301, headers: { Location: "https://a.test/page" } };
    site.origin.respond(response, "page", { maxAge: 60, ...(headers["x-forwarded-proto"] === "http" && redirect) });
  });
  for (const Host of ["a.test", "a.test:443"]) {
    expect(await site.status("/page", { Host })).toBe(301);
    expect(await site.status("https://a.test/page", { Host })).toBe(301);
    expect(await site.status("/page", { Host, ...HTTPS })).toBe(200);
  }
  expect((await site.get("/page", { Host: "a.test" })).cacheStatus).toContain("hit");
});
