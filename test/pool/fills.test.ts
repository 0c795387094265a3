import { randomBytes } from "node:crypto";
import { brotliDecompressSync, gunzipSync, gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { startPool } from "../harness/pool.ts";
import { startSite } from "../harness/site.ts";
import { peerFetches, pages, serveFile, servePages, sweep, times, waiting } from "./traffic.ts";
import { until } from "../harness/until.ts";

const everywhere = (pool, each: number, ask) =>
  Promise.all(pool.replicas.flatMap((replica) => times(each, (index) => ask(replica, index))));

test("requests that meet at three replicas share one fill", async () => {
  await using pool = await startPool();
  const held = pool.origin.hold("/a");
  const answers = everywhere(pool, 5, (replica) => replica.get("/a"));
  await Promise.all([held.arrived, waiting(pool, 14)]);
  held.answer("one", { maxAge: 60 });
  expect((await answers).map(({ body }) => body)).toEqual(Array(15).fill("one"));
  expect(pool.origin.count("/a")).toBe(1);
});

test("a body is passed on as it arrives, and a client that leaves fails no other", async () => {
  await using pool = await startPool();
  const held = pool.origin.hold("/a");
  const [one, other] = pool.othersThan("/a");
  const opening = one.open("/a");
  await held.arrived;
  held.begin({ maxAge: 60 });
  held.write("first ");
  (await opening).destroy();
  const pieces = (await other.open("/a"))[Symbol.asyncIterator]();
  expect(String((await pieces.next()).value)).toBe("first ");
  held.end("last");
  expect(String((await pieces.next()).value)).toBe("last");
  expect([(await one.get("/a")).body, pool.origin.count("/a")]).toEqual(["first last", 1]);
});

test("each variant is filled once", async () => {
  await using pool = await startPool();
  pool.origin.handle("/a", ({ headers }, response) =>
    pool.origin.respond(response, headers["x-shape"], { maxAge: 60, headers: { Vary: "X-Shape" } }),
  );
  const shapes = times(12, (index) => `shape ${index % 4}`);
  const answers = await everywhere(pool, 12, (replica, index) => replica.get("/a", { "X-Shape": shapes[index] }));
  expect(answers.map(({ body }) => body)).toEqual([...shapes, ...shapes, ...shapes]);
  expect(pool.origin.count("/a")).toBe(4);
});

test("one fill serves every coding, and HEAD and conditional requests too", async () => {
  await using pool = await startPool();
  const text = "words ".repeat(2000);
  pool.origin.handle("/a", (request, response) => {
    const zipped = request.headers["accept-encoding"] === "gzip";
    const headers = { "Content-Type": "text/plain", Vary: "Accept-Encoding", ETag: 'W/"1"' };
    if (zipped) response.setHeader("Content-Encoding", "gzip");
    pool.origin.respond(response, zipped ? gzipSync(text) : text, { maxAge: 60, headers });
  });
  const decoders = { gzip: gunzipSync, br: brotliDecompressSync, identity: (bytes) => bytes };
  const codings = Object.keys(decoders);
  const [coded, heads, conditionals] = await Promise.all([
    everywhere(pool, 6, (replica, index) => replica.get("/a", { "Accept-Encoding": codings[index % 3] })),
    everywhere(pool, 1, (replica) => replica.request("/a", { method: "HEAD" })),
    everywhere(pool, 1, (replica) => replica.get("/a", { "If-None-Match": 'W/"1"' })),
  ]);
  for (const [index, { headers, bytes }] of coded.entries()) {
    const coding = headers["content-encoding"] ?? "identity";
    expect([codings[index % 3], "identity"]).toContain(coding);
    expect(String(decoders[coding](bytes))).toBe(text);
  }
  expect([...heads, ...conditionals].map(({ status }) => status)).toEqual([200, 200, 200, 304, 304, 304]);
  expect(pool.origin.count("/a")).toBe(1);
});

const SLICE = 65_536;
const FILE = randomBytes(12 * SLICE + 100);

test("each slice is filled once, whichever ranges are asked where", async () => {
  await using pool = await startPool({ policy: { sliceSize: SLICE } });
  serveFile(pool, FILE);
  await everywhere(pool, 6, async (replica, index) => {
    const first = 2 * SLICE * ((index + pool.replicas.indexOf(replica)) % 6) + 7;
    const last = Math.min(first + 3 * SLICE, FILE.length - 1);
    const { bytes } = await replica.get("/file", { Range: `bytes=${first}-${last}` });
    expect(bytes.equals(FILE.subarray(first, last + 1))).toBe(true);
  });
  for (const { bytes } of await everywhere(pool, 1, (replica) => replica.get("/file"))) {
    expect(bytes.equals(FILE)).toBe(true);
  }
  const asked = pool.origin.requests.map(({ headers }) => headers.range);
  expect([asked.length, new Set(asked).size]).toEqual([13, 13]);
});

test("a large object that is asked for whole everywhere is fetched once", async () => {
  await using pool = await startPool({ policy: { sliceSize: SLICE } });
  serveFile(pool, FILE);
  for (let round = 0; round < 4; round++) {
    const answers = await everywhere(pool, 2, (replica) => replica.get("/file"));
    expect(answers.map(({ bytes }) => bytes.equals(FILE))).toEqual(Array(6).fill(true));
  }
  expect(pool.origin.requests.map(({ headers }) => headers.range)).toEqual([undefined]);
});

/** Asks until each replica has a copy of its own. */
async function makeHot(pool, target: string) {
  for (let round = 0; round < 3; round++) await everywhere(pool, 1, (replica) => replica.get(target));
}

test("an entry that expires on every replica is revalidated once", async () => {
  await using pool = await startPool();
  pool.origin.answer("/a", "body", { maxAge: 60, headers: { ETag: '"1"' } });
  await makeHot(pool, "/a");
  await pool.advance(61);
  const held = pool.origin.hold("/a");
  const answers = everywhere(pool, 3, (replica) => replica.get("/a"));
  expect((await held.arrived).headers["if-none-match"]).toBe('"1"');
  await waiting(pool, 8);
  held.answer("", { status: 304, maxAge: 60, headers: { ETag: '"1"' } });
  expect((await answers).map(({ body }) => body)).toEqual(Array(9).fill("body"));
  await makeHot(pool, "/a");
  expect(pool.origin.count("/a")).toBe(2);
});

test("stale copies on every replica lead to one refresh in the background", async () => {
  await using pool = await startPool({ policy: { staleWhileRevalidate: "1h" } });
  pool.origin.answer("/a", "old", { maxAge: 60 });
  await makeHot(pool, "/a");
  await pool.advance(61);
  const held = pool.origin.hold("/a");
  const bodies = async () => (await everywhere(pool, 1, (replica) => replica.get("/a"))).map(({ body }) => body);
  expect([await bodies(), await bodies()].flat()).toEqual(Array(6).fill("old"));
  await held.arrived;
  held.answer("new", { maxAge: 60 });
  await until(async () => (await bodies()).every((body) => body === "new"));
  expect(pool.origin.count("/a")).toBe(2);
});

test("a copy is as old on the replica that fetched it as on its owner", async () => {
  await using pool = await startPool();
  pool.origin.answer("/a", "body", { maxAge: 60 });
  await pool.ownerOf("/a").get("/a");
  await pool.advance(45);
  expect(await pool.othersThan("/a")[0].get("/a")).toMatchObject({
    headers: { age: "45" },
    cacheStatus: "spindrift; hit; ttl=15; detail=peer",
  });
});

test("the origin sees the client's request as if it had come directly", async () => {
  await using pool = await startPool();
  const headers = { "User-Agent": "caf\u00e9", "X-Forwarded-For": "203.0.113.9" };
  pool.origin.answer("/a%20b", "", { headers: { "Cache-Control": "no-store" } });
  await pool.othersThan("/a%20b?x")[0].get("/a%20b?x", headers);
  await pool.ownerOf("/a%20b?x").get("/a%20b?x", headers);
  const [borrowed, direct] = pool.origin.requests.map(({ target, headers: seen }) => ({ target, ...seen }));
  expect(Object.keys(borrowed)).toEqual(Object.keys(direct));
  const { target, host, "user-agent": agent, "x-forwarded-for": client } = borrowed;
  expect([target, host, agent, client]).toEqual(["/a%20b?x", "site.test", "caf\u00e9", "127.0.0.1"]);
});

test("an origin's failure is named the same through a peer", async () => {
  await using pool = await startPool();
  await pool.origin.close();
  const [through, direct] = [await pool.othersThan("/a")[0].get("/a"), await pool.ownerOf("/a").get("/a")];
  expect([through.status, through.headers["spindrift-problem"]]).toEqual([502, undefined]);
  expect(through.cacheStatus).toBe(direct.cacheStatus);
});

test("three replicas hold what is twice too much for one", async () => {
  const site = { store: { memory: "2Mi" } };
  const targets = pages(60);
  const refetched = async (pool) => {
    servePages(pool, 64 * 1024);
    for (const shift of [0, 1]) expect(await sweep(pool, targets, shift)).toEqual([]);
    return pool.origin.requests.length - targets.length;
  };
  await using alone = await startSite({ site });
  expect(await refetched({ origin: alone.origin, replicas: [{ get: (target) => alone.get(target) }] })).toBeGreaterThan(
    25,
  );
  await using pool = await startPool({ site });
  expect(await refetched(pool)).toBe(0);
});

test("a hot entry is served by whichever replica is asked, and a cold one is not copied", async () => {
  await using pool = await startPool();
  pool.origin.answer("/a", "body", { maxAge: 60 });
  const [other] = pool.othersThan("/a");
  for (let round = 0; round < 10; round++) await other.get("/a");
  expect(await peerFetches(other)).toBe(3);
  pool.cut(other);
  expect((await other.get("/a")).cacheStatus).toBe("spindrift; hit; ttl=60");
  expect(pool.origin.count("/a")).toBe(1);
});

test("a slice does not wait for the owner's whole copy, which may be coming from the replica that asks", async () => {
  const SLICE = 65_536;
  const file = randomBytes(3 * SLICE);
  await using pool = await startPool({ replicas: 2, policy: { sliceSize: SLICE } });
  const [owner, other] = [pool.ownerOf("/a"), pool.othersThan("/a")[0]];
  const [first, second, whole, third] = times(4, () => pool.origin.hold("/a"));
  const give = (held, index) =>
    held.answer(file.subarray(index * SLICE, (index + 1) * SLICE), {
      status: 206,
      maxAge: 60,
      headers: { ETag: '"1"', "Content-Range": `bytes ${index * SLICE}-${(index + 1) * SLICE - 1}/${file.length}` },
    });

  const ranged = other.get("/a", { Range: "bytes=0-" });
  await first.arrived;
  give(first, 0);
  await second.arrived;
  await pool.advance(61);
  const stalled = owner.open("/a");
  await whole.arrived;
  whole.begin({ maxAge: 60, headers: { ETag: '"1"', "Content-Length": file.length } });
  (await stalled).destroy();
  give(second, 1);

  expect((await third.arrived).headers.range).toBe(`bytes=${2 * SLICE}-${3 * SLICE - 1}`);
  give(third, 2);
  expect((await ranged).bytes.equals(file)).toBe(true);
});
