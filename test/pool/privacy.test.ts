import { expect, test } from "vitest";
import { startPool } from "../harness/pool.ts";
import { peerFetches, times, waiting } from "./traffic.ts";

const PERSONAL = [
  ["private", { "Cache-Control": "private, max-age=60" }],
  ["no-store", { "Cache-Control": "no-store" }],
  ["a cookie", { "Cache-Control": "max-age=60", "Set-Cookie": "id=1" }],
  ["Vary: Cookie", { "Cache-Control": "max-age=60", Vary: "Cookie" }],
];

test.each(PERSONAL)("a response with %s reaches none of those who wait for it on any replica", async (_, headers) => {
  await using pool = await startPool({ policy: { strategy: "Ttl" } });
  pool.origin.handle("/me", (request, response) => pool.origin.respond(response, request.headers.cookie, { headers }));
  const held = pool.origin.hold("/me");
  const first = pool.othersThan("/me")[0].get("/me", { Cookie: "user=first" });
  await held.arrived;
  const users = times(9, (index) => `user=${index}`);
  const visit = () => Promise.all(users.map((Cookie, index) => pool.replicas[index % 3].get("/me", { Cookie })));
  const others = visit();
  await waiting(pool, 9);
  held.answer("user=first", { headers });
  expect((await first).body).toBe("user=first");
  expect((await others).map(({ body }) => body)).toEqual(users);
  expect((await visit()).map(({ body }) => body)).toEqual(users);
});

test("a stripped cookie goes to the one client whose request caused the fill", async () => {
  await using pool = await startPool({ policy: { setCookie: "Strip" } });
  const held = pool.origin.hold("/a");
  const first = pool.othersThan("/a")[0].get("/a");
  await held.arrived;
  const visit = () => Promise.all(pool.replicas.map((replica) => replica.get("/a")));
  const others = visit();
  await waiting(pool, 3);
  held.answer("body", { maxAge: 60, headers: { "Set-Cookie": "id=1" } });
  expect((await first).headers["set-cookie"]).toEqual(["id=1"]);
  const later = [await others, await visit(), await visit(), await visit()].flat();
  expect(later.map(({ body, headers }) => [body, headers["set-cookie"]])).toEqual(times(12, () => ["body", undefined]));
});

test("a client with credentials does not get the anonymous page from a peer, nor leave its own there", async () => {
  await using pool = await startPool();
  pool.origin.handle("/a", ({ headers }, response) =>
    pool.origin.respond(response, headers.authorization ?? "anonymous", { maxAge: 60 }),
  );
  const [one, other] = pool.othersThan("/a");
  expect((await one.get("/a", { Authorization: "Bearer 1" })).body).toBe("Bearer 1");
  for (const replica of pool.replicas) expect((await replica.get("/a")).body).toBe("anonymous");
  expect((await other.get("/a", { Authorization: "Bearer 2" })).body).toBe("Bearer 2");
});

test("requests that cannot be cached make no detour through a peer", async () => {
  const rules = [{ match: { headers: { "X-Live": ["1"] } }, strategy: "PureProxy" }];
  await using pool = await startPool({ policy: { bypassCookies: ["session"], rules } });
  pool.origin.answer("/a", "body", { maxAge: 60 });
  const [other] = pool.othersThan("/a");
  await other.request("/a", { method: "POST", body: "form" });
  for (const headers of [{ Cookie: "session=1" }, { Authorization: "Bearer 1" }, { "X-Live": "1" }]) {
    await other.get("/a", headers);
  }
  expect([await peerFetches(other), pool.origin.count("/a")]).toEqual([0, 4]);
});

test("a URL whose response turns out to be private makes one detour, and no more until it is shared again", async () => {
  await using pool = await startPool();
  pool.origin.answer("/a", "mine", { headers: { "Cache-Control": "private" } });
  const [other] = pool.othersThan("/a");
  for (let round = 0; round < 5; round++) await other.get("/a");
  expect([await peerFetches(other), pool.origin.count("/a")]).toEqual([1, 5]);

  pool.origin.answer("/a", "ours", { maxAge: 60 });
  await other.get("/a");
  await pool.advance(61);
  await other.get("/a");
  expect(await peerFetches(other)).toBe(2);
});

test("a page that is validated for every request makes one detour", async () => {
  await using pool = await startPool();
  pool.origin.answer("/a", "body", { headers: { "Cache-Control": "no-cache", ETag: '"1"' } });
  const [other] = pool.othersThan("/a");
  for (let round = 0; round < 5; round++) await other.get("/a");
  expect([await peerFetches(other), pool.origin.count("/a")]).toEqual([1, 5]);
});
