import { expect, test } from "vitest";
import { startSite } from "../harness/site.ts";

const GREEDY = { defaultTtl: "1h", minTtl: "1h", staleWhileRevalidate: "1h", staleIfError: "1h" };
const PRIVATE = [
  ["private", {}, { "Cache-Control": "private, max-age=60" }],
  ["private", {}, { "Cache-Control": "private", "Surrogate-Control": "max-age=60" }],
  ["private", {}, { "Cache-Control": "max-age=60", "CDN-Cache-Control": "private" }],
  ["no-store", {}, { "Cache-Control": "no-store, max-age=60" }],
  ["set-cookie", {}, { "Cache-Control": "public, max-age=60", "Set-Cookie": "id=1" }],
  ["authorization", { Authorization: "Bearer secret" }, { "Cache-Control": "max-age=60" }],
];

/** Tells each user their own name. */
function greet(site, headers, target = "/") {
  site.origin.handle(target, (request, response) => site.origin.respond(response, request.headers.user, { headers }));
}

test.each(["Http", "Ttl", "Alex"].flatMap((strategy) => PRIVATE.map((row) => [strategy, ...row])))(
  "%s does not override %s (%j, %j), in the store or in a shared fill",
  async (strategy, reason, asked, headers) => {
    await using site = await startSite({ policy: { strategy, ...GREEDY } });
    greet(site, headers);

    const users = ["ann", "bob", "cy", "di"];
    for (let round = 0; round < 2; round++) {
      const responses = await Promise.all(users.map((user) => site.get("/", { ...asked, user })));
      expect(responses.map(({ body }) => body)).toEqual(users);
      expect(responses[3].cacheStatus).toContain(`detail=${reason}`);
    }
    expect((await site.get("/", { user: "stranger" })).body).toBe("stranger");
  },
);

test("a client with credentials gets a stored page only if it is explicitly shared", async () => {
  await using site = await startSite();
  greet(site, { "Cache-Control": "max-age=60" });
  site.origin.answer("/logo", "logo", { headers: { "Cache-Control": "public, max-age=60" } });

  await site.get("/", { user: "anonymous" });
  expect((await site.get("/", { user: "ann", Authorization: "x" })).body).toBe("ann");
  expect(await site.get("/", { user: "other" })).toMatchObject({ body: "anonymous" });
  await site.get("/logo", { Authorization: "x" });
  expect((await site.get("/logo", { Authorization: "y" })).cacheStatus).toContain("hit");
});

test("under Strip, only the client that fetched a page gets its cookie", async () => {
  await using site = await startSite({ policy: { setCookie: "Strip" } });
  const held = site.origin.hold("/");
  const first = site.open("/");
  await held.arrived;
  held.begin({ maxAge: 60, headers: { "Set-Cookie": ["a=1", "b=2"] } });

  expect((await first).headers["set-cookie"]).toEqual(["a=1", "b=2"]);
  const joined = await site.open("/");
  held.end("page");
  await joined.toArray();
  expect(joined.headers).not.toHaveProperty("set-cookie");
  expect((await site.get("/")).headers).not.toHaveProperty("set-cookie");
  expect(site.origin.count("/")).toBe(1);
});

test.each(["Store", "Strip"])(
  "an entry kept under %s stops being served when the policy says Bypass",
  async (setCookie) => {
    await using site = await startSite({ policy: { setCookie } });
    greet(site, { "Cache-Control": "max-age=60", "Set-Cookie": "a=1" });
    await site.get("/", { user: "ann" });
    const shared = await site.get("/", { user: "bob" });
    expect([shared.body, shared.headers["set-cookie"]]).toEqual(["ann", setCookie === "Store" ? ["a=1"] : undefined]);

    await site.edit({ policy: {} });
    expect((await site.get("/", { user: "bob" })).body).toBe("bob");
  },
);

test("a cookie on a 304 goes to the client that caused it, and no further", async () => {
  await using site = await startSite();
  site.origin.answer("/", "page", { maxAge: 10, headers: { ETag: '"1"' } });
  await site.get("/");
  site.clock.advance(20);

  site.origin.answer("/", "", { status: 304, maxAge: 60, headers: { "Set-Cookie": "id=ann" } });
  expect(await site.get("/")).toMatchObject({ body: "page", headers: { "set-cookie": ["id=ann"] } });
  site.origin.answer("/", "page", { maxAge: 60 });
  expect((await site.get("/")).headers).not.toHaveProperty("set-cookie");
});

test("fields that private or no-cache name are not shared", async () => {
  await using site = await startSite();
  site.origin.answer("/", "page", {
    headers: { "Cache-Control": 'max-age=60, private="A", no-cache="B"', A: 1, B: 2, C: 3 },
  });

  expect((await site.get("/")).headers).toMatchObject({ a: "1", b: "2", c: "3" });
  const { headers } = await site.get("/");
  expect([headers.a, headers.b, headers.c]).toEqual([undefined, undefined, "3"]);
});

test.each(["wiki_session=1", "a=1; userToken=2", "a=1,wiki_session=2", "wiki.session=1", "wiki%5Fsession=1"])(
  "`Cookie: %s` goes past the cache, whole",
  async (cookie) => {
    await using site = await startSite({ policy: { bypassCookies: ["*_session", "*Token"], forwardCookies: [] } });
    greet(site, { "Cache-Control": "max-age=60" });
    await site.get("/", { user: "anonymous" });

    expect(await site.get("/", { user: "ann", cookie })).toMatchObject({
      body: "ann",
      cacheStatus: expect.stringContaining("bypass-cookie"),
    });
    expect(site.origin.requests[1].headers.cookie).toBe(cookie);
    expect((await site.get("/", { user: "bob", cookie: "theme=wiki_session" })).body).toBe("anonymous");
  },
);

test("a GET with a body cannot fill an entry", async () => {
  await using site = await startSite();
  greet(site, { "Cache-Control": "max-age=60" });
  await site.request("/", { headers: { user: "ann", "Content-Length": 1 }, body: "x" });
  expect((await site.get("/", { user: "bob" })).body).toBe("bob");
});

test.each(["/account/..%2Fassets/a", "/assets/..;/account", "/account;.css", "/x/..;/cart/a.css", "/cart/../a.css"])(
  "%s, which origins read in different ways, comes under no rule's lifetime",
  async (target) => {
    const rules = [
      { match: { paths: ["/cart*"] }, strategy: "PureProxy" },
      { match: { paths: ["/assets/*", "*.css"] }, strategy: "Ttl" },
    ];
    await using site = await startSite({ policy: { rules } });
    greet(site, { "Cache-Control": "no-cache" }, target);
    await site.get(target, { user: "ann" });
    expect(await site.get(target, { user: "bob" })).toMatchObject({
      body: "bob",
      cacheStatus: expect.stringContaining("detail=ambiguous-path"),
    });

    const harmless = "/assets//caf%C3%A9%2Fa;v=2";
    greet(site, { "Cache-Control": "no-cache" }, harmless);
    await site.get(harmless, { user: "all" });
    expect((await site.get(harmless)).body).toBe("all");
  },
);

test("downstreamCacheControl does not make public what a 304 has made private", async () => {
  await using site = await startSite({ policy: { downstreamCacheControl: "public, max-age=600" } });
  site.origin.answer("/", "page", { maxAge: 60, headers: { ETag: '"1"' } });
  await site.get("/");
  site.clock.advance(61);
  site.origin.answer("/", "", { status: 304, headers: { "Cache-Control": "private", "Set-Cookie": "id=ann" } });
  expect((await site.get("/")).headers).toMatchObject({ "cache-control": "private", "set-cookie": ["id=ann"] });
});

test("a HEAD cannot fill an entry with the cookies that the rule for GET withholds", async () => {
  await using site = await startSite({ policy: { rules: [{ match: { methods: ["GET"] }, forwardCookies: [] }] } });
  site.origin.handle("/", ({ headers }, response) =>
    site.origin.respond(response, headers.cookie ?? "all", { maxAge: 60 }),
  );
  await site.request("/", { method: "HEAD", headers: { Cookie: "user=ann" } });
  expect((await site.get("/")).body).toBe("all");
});
