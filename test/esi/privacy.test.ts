import { hash } from "node:crypto";
import { expect, test } from "vitest";
import { include, startEsi, template } from "./rig.ts";

const login = (password: string) => ({ authorization: `Basic ${btoa(`ann:${password}`)}` });
const secrets = { users: { file: `ann:{SHA}${hash("sha1", "right", "base64")}` } };
const basicAuth = { secretRef: { name: "users", key: "file" } };
const forPart = (settings: object) => [{ match: { paths: ["/part"] }, ...settings }];

test.each([
  ["is private", { "cache-control": "private, max-age=60" }, {}],
  ["says no-store", { "cache-control": "no-store" }, {}],
  ["says no-store to CDNs alone", { "cache-control": "max-age=60", "surrogate-control": "no-store" }, {}],
  ["sets a cookie", { "cache-control": "max-age=60", "set-cookie": "a=1" }, {}],
  ["goes past the cache", { "cache-control": "max-age=60" }, { rules: forPart({ bypassCookies: ["user"] }) }],
  ["is keyed by a cookie", { "cache-control": "max-age=60" }, { rules: forPart({ key: { cookies: ["user"] } }) }],
])("a fragment that %s makes the page private, and reaches only its own client", async (_, headers, policy) => {
  await using site = await startEsi({ policy: { downstreamCacheControl: "public, max-age=100", ...policy } });
  template(site.origin, "/page", `[${include("/part")}]`, { headers: { "cdn-cache-control": "max-age=600" } });
  site.origin.handle("/part", (request, response) => response.writeHead(200, headers).end(request.headers.cookie));
  const users = ["user=ann", "user=bob", "user=cat"];
  const pages = await Promise.all([...users, ...users].map((cookie) => site.get("/page", { cookie })));
  expect(pages.map(({ body }) => body)).toEqual([...users, ...users].map((cookie) => `[${cookie}]`));
  for (const { headers: got } of pages) {
    expect(got["cache-control"]).toMatch(/^private/);
    expect([got["cdn-cache-control"], got["set-cookie"]]).toEqual([undefined, undefined]);
  }
  expect(site.origin.count("/page")).toBe(1);
});

test("a private fragment deep in a page makes it private", async () => {
  await using site = await startEsi();
  template(site.origin, "/part", include("/mine"));
  site.origin.answer("/mine", "mine", { headers: { "cache-control": "private" } });
  expect((await site.get("/page")).headers["cache-control"]).toBe("private, max-age=0");
});

test.each(["/part", "/a/../part", "/%70art", "/part;x"])(
  "a denied fragment is not had as %s, stored or not",
  async (src) => {
    await using site = await startEsi();
    template(site.origin, "/page", `[${include(src, 'onerror="continue"')}]`);
    await site.get("/page");
    const asked = site.origin.requests.length;
    await site.edit({ site: { access: forPart({ action: "Deny", ban: { duration: "1h" } }) } });
    // The second shows that the client was not banned for what the page asked.
    for (const _ of [1, 2]) expect(await site.get("/page")).toMatchObject({ status: 200, body: "[]" });
    expect(site.origin.requests.length).toBe(asked);
  },
);

test("a fragment that only some addresses may have makes the page private", async () => {
  const access = [{ action: "Allow", match: { from: ["127.0.0.0/8"] } }, ...forPart({ action: "Deny" })];
  await using site = await startEsi({ site: { access } });
  expect(await site.get("/page")).toMatchObject({
    body: "[part]",
    headers: { "cache-control": "private, max-age=60" },
  });
});

test("a fragment behind a login takes the client's password, and wrong ones count towards a ban", async () => {
  const access = forPart({ action: "Authenticate", basicAuth, ban: { duration: "1h", after: 2 } });
  await using site = await startEsi({ site: { access }, secrets });
  site.origin.answer("/part", "part", { headers: { "cache-control": "public, max-age=60" } });
  const page = await site.get("/page", login("right"));
  expect([page.body, page.headers["cache-control"]]).toEqual(["[part]", "private, max-age=60"]);
  expect(site.origin.requests.at(-1).headers.authorization).toBeUndefined();
  for (const headers of [{}, login("one"), login("two")]) expect((await site.get("/page", headers)).status).toBe(502);
  expect((await site.get("/page", login("right"))).status).toBe(403);
});

test("a fragment gets the header rules of its own path, and is not charged to a rate limit", async () => {
  const requestHeaders = [
    { match: { paths: ["/page"] }, set: { "X-Page": "1" } },
    ...forPart({ set: { "X-Part": "1" } }),
  ];
  await using site = await startEsi({ site: { requestHeaders, rateLimits: [{ requests: 2, per: "1h" }] } });
  for (const _ of [1, 2]) expect((await site.get("/page")).body).toBe("[part]");
  const { headers } = site.origin.requests[1];
  expect([headers["x-page"], headers["x-part"], headers["x-forwarded-for"]]).toEqual([undefined, "1", "127.0.0.1"]);
});
