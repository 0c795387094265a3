import { expect, test } from "vitest";
import { startSite } from "../harness/site.ts";
import { ALLOW, as, basic, basicAuth, outcomeOf, startProxy, tunnelThrough, USERS } from "./rig.ts";

const URL_A = "http://example.test/a";
const AUTHENTICATE = { action: "Authenticate", basicAuth };

test("a proxy asks for its own credentials with 407, before it looks anything up", async () => {
  await using proxy = await startProxy({ site: { access: [AUTHENTICATE] } });
  const refused = await proxy.get(URL_A, { authorization: basic("ada") });
  expect(outcomeOf(refused)).toBe("407 credentials-missing");
  expect(refused.headers["proxy-authenticate"]).toBe('Basic realm="Egress", charset="UTF-8"');
  expect(refused.headers["www-authenticate"]).toBeUndefined();
  expect(outcomeOf(await proxy.get(URL_A, as("ada", "guess")))).toBe("407 credentials-wrong");
  using tunnel = await tunnelThrough(proxy.address, "example.test:443");
  expect(tunnel.outcome).toBe("407 credentials-missing");
  expect(proxy.lookUps).toEqual([]);
});

test("users share what is public, and the origin's own login stays between it and its client", async () => {
  await using proxy = await startProxy({ site: { access: [AUTHENTICATE] } });
  proxy.origin.answer("/a", "A", { maxAge: 60 });
  await proxy.get(URL_A, as("ada"));
  const second = await proxy.get(URL_A, as("bob"));
  expect([outcomeOf(second), second.headers["cache-control"]]).toEqual(["200 hit", "max-age=60"]);
  expect(outcomeOf(await proxy.get(URL_A))).toBe("407 credentials-missing");
  expect(outcomeOf(await proxy.get(URL_A, { ...as("bob"), authorization: "Bearer t" }))).toBe("200 authorization");
  const logins = proxy.origin.requests.map(({ headers }) => [headers.authorization, headers["proxy-authorization"]]);
  expect(logins).toEqual([
    [undefined, undefined],
    ["Bearer t", undefined],
  ]);
});

test("a rule for some users passes the others on to the next", async () => {
  const access = [
    { action: "Deny", match: { users: ["eve"] }, basicAuth },
    { ...AUTHENTICATE, match: { users: ["a*"], to: ["10.0.0.0/8"] } },
    AUTHENTICATE,
  ];
  await using proxy = await startProxy({ site: { access } });
  const statuses = async (url) =>
    Promise.all(["ada", "bob", "eve"].map(async (user) => (await proxy.get(url, as(user))).status));
  expect(await statuses(URL_A)).toEqual([404, 404, 403]);
  expect(await statuses("http://10.0.0.1/")).toEqual([404, 403, 403]);
});

test("users and except work in Reverse mode too", async () => {
  const access = [{ action: "Deny", match: { paths: ["/admin*"] }, except: [{ users: ["ada"] }], basicAuth }, ALLOW];
  await using site = await startSite({ site: { access }, secrets: USERS });
  const statusOf = async (path, user?) => (await site.get(path, user ? { authorization: basic(user) } : {})).status;
  expect([await statusOf("/"), await statusOf("/admin"), await statusOf("/admin", "bob")]).toEqual([404, 401, 403]);
  expect(await statusOf("/admin", "ada")).toBe(404);
  expect(site.origin.requests.map(({ headers }) => headers.authorization)).toEqual([undefined, undefined]);
});

test("a client that does not know of the proxy is not asked for a password", async () => {
  const listeners = [{ name: "caught", port: 3129, intercept: true }];
  await using proxy = await startProxy({ site: { listeners, access: [AUTHENTICATE] } });
  expect(outcomeOf(await proxy.get("/a", { host: "example.test" }))).toBe("403 login-needs-proxy");
});

test("wrong passwords earn a ban", async () => {
  await using proxy = await startProxy({ site: { access: [{ ...AUTHENTICATE, ban: { after: 2 } }] } });
  for (const guess of ["1", "2"]) await proxy.get(URL_A, as("ada", guess));
  expect(outcomeOf(await proxy.get(URL_A, as("ada")))).toBe("403 banned");
});
