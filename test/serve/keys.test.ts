import { expect, test } from "vitest";
import { startSite } from "../harness/site.ts";

test.each([
  [{}, "/p?b=1&a=2", "/p?b=1&a=2", "/p?a=2&b=1"],
  [{ ignoreQuery: ["utm_*"] }, "/p?utm_x=1&a=2&utm%5Fy", "/p?a=2", "/p?a=3"],
  [{ ignoreQuery: ["*"] }, "/p?a=1", "/p", "/p/"],
  [{ keepQuery: ["id"] }, "/p?x=1&id=7", "/p?id=7", "/p?id=8"],
  [{ sortQuery: true }, "/p?b=2&a=1&b=1", "/p?a=1&b=2&b=1", "/p?a=1&b=1&b=2"],
])("under key %j, %s is stored and fetched as %s, apart from %s", async (key, asked, stored, other) => {
  await using site = await startSite({ policy: { key } });
  site.origin.answer("/p", "page", { maxAge: 60 });

  await site.get(asked);
  expect(site.origin.requests[0].target).toBe(stored);
  expect((await site.get(stored)).cacheStatus).toContain("hit");
  expect((await site.get(other)).cacheStatus).toContain("uri-miss");
  await site.purge(asked);
  expect((await site.get(stored)).cacheStatus).toContain("detail=purged");
});

test("hosts, key.headers and key.cookies tell entries apart", async () => {
  await using site = await startSite({ policy: { key: { headers: ["X-Device"], cookies: ["lang"] } } });
  site.origin.answer("/", "page", { maxAge: 60 });
  const kinds = [
    {},
    { Host: "other.example" },
    { "X-Device": "phone" },
    { "X-Device": "" },
    { Cookie: "lang=de" },
    { Cookie: "lang=de; lang=fr" },
  ];

  for (const headers of kinds) expect((await site.get("/", headers)).cacheStatus).toContain("uri-miss");
  for (const headers of [...kinds, { Cookie: "other=1; lang=de" }])
    expect((await site.get("/", headers)).cacheStatus).toContain("hit");
});

test("forwardCookies keeps tracking cookies from the origin, and from splitting what varies by Cookie", async () => {
  await using site = await startSite({ policy: { forwardCookies: ["theme"], key: { cookies: ["lang"] } } });
  site.origin.answer("/", "page", { maxAge: 60, headers: { Vary: "Cookie" } });

  await site.get("/", { Cookie: "_ga=1; theme=dark; lang=de" });
  expect(site.origin.requests[0].headers.cookie).toBe("theme=dark; lang=de");
  expect((await site.get("/", { Cookie: "theme=dark; _ga=2; lang=de" })).cacheStatus).toContain("hit");
  expect((await site.get("/", { Cookie: "theme=light; lang=de" })).cacheStatus).toContain("vary-miss");
  await site.request("/", { method: "POST", headers: { Cookie: "_ga=1" } });
  expect(site.origin.requests.at(-1).headers.cookie).toBe("_ga=1");
});

test.each([
  ["Foo", "1, 2", "1,2", true],
  ["Foo", '"1, 2"', '"1,2"', false],
  ["Foo", "a", "A", false],
  ["Foo", "", undefined, false],
  ["Accept-Language", "de, en;q=0.5", "EN;q=0.50 , De", true],
  ["Accept-Language", "de, en;q=0.5", "en, de;q=0.5", false],
  ["Cookie", "a=1, 2", "a=1,2", false],
])("under Vary: %s, `%s` and `%s` are the same: %s", async (name, first, second, isSame) => {
  await using site = await startSite();
  site.origin.answer("/", "page", { maxAge: 60, headers: { Vary: name } });

  await site.get("/", { [name]: first });
  const { cacheStatus } = await site.get("/", second === undefined ? {} : { [name]: second });
  expect(cacheStatus).toContain(isSame ? "hit" : "vary-miss");
  expect((await site.get("/", { [name]: first })).cacheStatus).toContain("hit");
});

test("a field that never reached the origin does not choose the variant", async () => {
  await using site = await startSite();
  site.origin.handle("/", ({ headers }, response) =>
    site.origin.respond(response, headers.foo ?? "none", { maxAge: 60, headers: { Vary: "Foo" } }),
  );

  expect((await site.get("/", { Foo: "bar", Connection: "Foo" })).body).toBe("none");
  expect((await site.get("/", { Foo: "bar" })).body).toBe("bar");
});
