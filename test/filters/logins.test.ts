import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { readHtpasswd } from "../../crds/site/htpasswd.ts";
import { Logins, type Users } from "../../sidecar/filters/access/logins.ts";
import { shaCrypt } from "../../sidecar/filters/access/sha-crypt.ts";
import { parseAddress } from "../../sidecar/http/address.ts";
import { AUTHENTICATE, basic, htpasswdLine, startFilteredSite, usersSecret } from "./rig.ts";

/** Made by htpasswd and openssl, with one password for all. */
const FILE = readFileSync(new URL("users.htpasswd", import.meta.url), "utf8");
const PASSWORD = "sésame:1";
const ADA = basic("ada", "right");
const secrets = usersSecret(htpasswdLine("ada", "right"));

test("every kind of hash takes its password and no other", async () => {
  await using site = await startFilteredSite({ access: [AUTHENTICATE] }, { secrets: usersSecret(FILE) });
  for (const user of ["bcrypt", "apr1", "sha1", "sha256", "sha512", "des", "md5", "rounds", "zoë", "zoe\u0308"]) {
    expect(await site.status("/page", basic(user, PASSWORD)), user).toBe(200);
    expect(await site.status("/page", basic(user, "sésamE:1")), user).toBe(401);
  }
  const latin1 = Buffer.from(`zoë:${PASSWORD}`, "latin1").toString("base64");
  expect(await site.status("/page", { Authorization: `basic ${latin1}` })).toBe(200);
  expect(await site.status("/page", basic("nobody", PASSWORD))).toBe(401);
});

test("SHA-crypt is right for a password as long as its digest", () => {
  const expected = "$5$saltsalt$nVO9zoM.Bfq522j476PYcqDc2vxmMSeMl7RsOoxrn37";
  expect(shaCrypt(Buffer.from("x".repeat(32)), expected)).toBe(expected);
});

test("a stored copy behind a login reaches nobody without one", async () => {
  const rule = {
    ...AUTHENTICATE,
    basicAuth: { ...AUTHENTICATE.basicAuth, realm: "Staff only" },
    match: { paths: ["/page"] },
  };
  await using site = await startFilteredSite({ access: [rule] }, { secrets });
  await site.get("/page", ADA);
  expect(site.seen().authorization).toBeUndefined();
  expect((await site.get("/page", ADA)).cacheStatus).toContain("hit");
  for (const Authorization of [
    [],
    "Basic",
    "Basic !!!",
    "Bearer x",
    basic("ada", "").Authorization,
    [ADA.Authorization, "x"],
  ]) {
    const refused = await site.get("/page", { Authorization });
    expect(refused.status).toBe(401);
    expect(refused.headers["www-authenticate"]).toBe('Basic realm="Staff only", charset="UTF-8"');
  }
  for (const target of ["/%70age", "/x/../page", "/page;x", "/page?x"]) expect(await site.status(target)).toBe(401);
  expect((await site.request("/page", { method: "HEAD" })).status).toBe(401);
});

test("no cache downstream may share what is behind a login, whatever the origin or a rule says", async () => {
  const responseHeaders = [{ set: { "CDN-Cache-Control": "max-age=60" } }];
  await using site = await startFilteredSite({ access: [AUTHENTICATE], responseHeaders }, { secrets });
  site.origin.answer("/page", "page", {
    headers: { "Cache-Control": 'public, s-maxage=60, max-age=5, no-cache="a, public"' },
  });
  const { headers } = await site.get("/page", ADA);
  expect(headers["cache-control"]).toBe('private, max-age=5, no-cache="a, public"');
  expect(headers["cdn-cache-control"]).toBeUndefined();
});

test("forwarded credentials keep each user's page to that user", async () => {
  const rule = { ...AUTHENTICATE, basicAuth: { ...AUTHENTICATE.basicAuth, forwardCredentials: true } };
  const both = usersSecret(htpasswdLine("ada", "right") + htpasswdLine("bo", "other"));
  await using site = await startFilteredSite({ access: [rule] }, { secrets: both });
  site.origin.handle("/me", ({ headers }, response) =>
    site.origin.respond(response, headers.authorization, { maxAge: 60 }),
  );
  for (const login of [ADA, basic("bo", "other")])
    expect((await site.get("/me", login)).body).toBe(login.Authorization);
});

test("one login does not open a path that another rule guards", async () => {
  const staff = {
    action: "Authenticate",
    basicAuth: { secretRef: { name: "staff", key: "k" } },
    match: { paths: ["/staff/*"] },
  };
  const all = { ...secrets, staff: { k: htpasswdLine("ada", "another") } };
  await using site = await startFilteredSite({ access: [staff, AUTHENTICATE] }, { secrets: all });
  expect(await site.status("/page", ADA)).toBe(200);
  expect(await site.status("/staff/x", ADA)).toBe(401);
  expect((await site.get("/staff/../page", ADA)).cacheStatus).toBe("spindrift; detail=ambiguous-path");
});

test("a changed password counts at once, and a broken file changes nothing", async () => {
  await using site = await startFilteredSite({ access: [AUTHENTICATE] }, { secrets });
  expect([await site.status("/page", ADA), await site.status("/page", basic("ada", "new"))]).toEqual([200, 401]);
  await site.edit({ secrets: usersSecret(htpasswdLine("ada", "new")) });
  await expect(site.edit({ secrets: usersSecret("ada:plain") })).rejects.toThrow(
    "spec.access[0].basicAuth.secretRef: line 1",
  );
  expect([await site.status("/page", ADA), await site.status("/page", basic("ada", "new"))]).toEqual([401, 200]);
});

test("a password is hashed once, off the event loop, and a guesser waits behind the others", async () => {
  const logins = new Logins();
  const verify = (password: string, client: string) =>
    logins.verify(readHtpasswd(FILE) as Users, basic("bcrypt", password).Authorization, parseAddress(client));
  const order = [];
  const guesses = Array.from({ length: 16 }, (_, i) =>
    verify(`guess ${i}`, "192.0.2.66").then(() => order.push("guess")),
  );
  expect(verify("one too many", "192.0.2.66")).toEqual({ is: "busy" });
  const login = verify(PASSWORD, "192.0.2.1");
  expect(verify(PASSWORD, "192.0.2.2")).toBe(login);
  await Promise.all([...guesses, login.then(() => order.push("user"))]);
  expect(order.indexOf("user")).toBe(1);
  expect(verify(PASSWORD, "192.0.2.1")).toEqual({ is: "right", user: "bcrypt" });
  expect(verify("guess 0", "192.0.2.1")).toEqual({ is: "wrong" });
  const unfinished = verify("at the end", "192.0.2.1");
  await logins.close();
  expect(await unfinished).toEqual({ is: "wrong" });
});

test.each([
  ["a byte-order mark and CRLF", `\uFEFF${FILE.replaceAll("\n", "\r\n")}`],
  ["comments and blank lines", `# staff\n\n${FILE.replaceAll("\n", ":a comment \n\n")}`],
  ["no last newline", FILE.trim()],
])("an htpasswd file may have %s", (_, file) => {
  expect(readHtpasswd(file)).toEqual(readHtpasswd(FILE));
  expect(readHtpasswd(file).size).toBe(9);
});

test.each([
  ["\nada:hunter2", "line 2 of the htpasswd file holds no bcrypt"],
  ["hunter2", "line 1 of the htpasswd file is not USER:HASH"],
  [`ada:$2y$17$${"a".repeat(53)}`, "cost above 15"],
  [`ada:$6$rounds=9999999$salt$${"a".repeat(86)}`, "rounds"],
  [`ada:$6$salt$${"a".repeat(43)}`, "holds no bcrypt"],
  [htpasswdLine("ada", "a") + htpasswdLine("ada", "b"), "line 2 of the htpasswd file names a user for the second time"],
  ["# nobody\n", "names no user"],
  [Buffer.from(FILE, "utf16le").toString(), "not UTF-8"],
])("the htpasswd file %j is refused, unquoted", (file, fault) => {
  expect(readHtpasswd(file)).toContain(fault);
  expect(readHtpasswd(file)).not.toContain("hunter2");
});
