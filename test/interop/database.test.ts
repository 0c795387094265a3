import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { afterAll, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { parse } from "yaml";
import { startMariaDb } from "../database/mariadb.ts";
import { databaseOf, read, READS, SECRETS, write, WRITES } from "../database/rig.ts";
import { send } from "../harness/client.ts";
import { startLink } from "../harness/link.ts";
import { startSite } from "../harness/site.ts";
import { startSites } from "../harness/sites.ts";
import { spindrift, startUp } from "../harness/up.ts";
import { until } from "../harness/until.ts";

let db;
beforeAll(async () => void (db = await startMariaDb()));
afterAll(() => db?.close());
beforeEach(() => db.reset());

const siteOf = (more = {}) => ({ origins: [{ database: databaseOf({ url: db.url }, more) }] });
const start = (more = {}, options = {}) => startSite({ site: siteOf(more), secrets: SECRETS, ...options });
/** Settings with one more statement, named `it`. */
const reading = (sql: string, more = {}) => ({ reads: [...READS, { name: "it", sql, ...more }] });
const writing = (sql: string, more = {}) => ({ writes: [...WRITES, { name: "it", sql, ...more }] });
const errorOf = ({ status, json }) => `${status} ${json.error?.reason}`;
const priceAt = async (replica, id = 1) => (await read(replica, `product?id=${id}`)).json.rows[0].price;
const WAIT = "GET_LOCK('gate', 60) + RELEASE_LOCK('gate')";

describe("reads", () => {
  test("are cached by statement and arguments for their ttl, whatever the policy, and only for the token", async () => {
    const policy = { strategy: "Ttl", ttl: "1d", key: { ignoreQuery: ["*"] }, downstreamCacheControl: "public" };
    await using site = await start({}, { policy });
    const first = await read(site, "product?id=1");
    expect(first.json).toEqual({ rows: [{ name: "Tea", price: "3.00" }] });
    expect(first.headers).toMatchObject({ "content-type": "application/json", "cache-control": "private, no-store" });
    expect(await priceAt(site, 2)).toBe("4.00");

    await db.sql("UPDATE products SET price = 9");
    const again = await read(site, "product?%69d=%2B01", { host: "other.test", cookie: "a=1" });
    expect([again.json, again.cacheStatus]).toEqual([first.json, "spindrift; hit; ttl=60"]);
    expect((await site.get("/db/product?id=1")).status).toBe(401);
    site.clock.advance(61);
    expect(await priceAt(site)).toBe("9.00");
  });

  test("with a ttl of 0 are run each time, and others can be purged by their path as a tag", async () => {
    await using site = await start(reading("SELECT price FROM products WHERE id = 1", { ttl: 0 }));
    await Promise.all([read(site, "it"), priceAt(site)]);
    await db.sql("UPDATE products SET price = 9");
    expect([(await read(site, "it")).json.rows, await priceAt(site)]).toEqual([[{ price: "9.00" }], "3.00"]);
    await site.purge("/", { "surrogate-key": "/db/product" });
    expect(await priceAt(site)).toBe("9.00");
  });

  test("give each type of column in a form that loses nothing", async () => {
    await db.sql(`
      CREATE OR REPLACE TABLE kinds (small BIGINT, big BIGINT UNSIGNED, real_ FLOAT, at DATETIME(3), day DATE, bytes BLOB, doc JSON, none INT, note TEXT);
      INSERT INTO kinds VALUES (-7, 18446744073709551615, 0.1, '2020-01-02 03:04:05.678', '2020-01-02', x'00ff', '{"a": 1}', NULL, '🫖"')`);
    await using site = await start(reading("SELECT * FROM kinds"));
    expect((await read(site, "it")).body).toBe(
      '{"rows":[{"small":-7,"big":"18446744073709551615","real_":0.1,"at":"2020-01-02 03:04:05.678","day":"2020-01-02",' +
        '"bytes":"AP8=","doc":"{\\"a\\": 1}","none":null,"note":"🫖\\""}]}\n',
    );
  });

  test("get each type of argument as that type", async () => {
    const types = { n: "Integer", d: "Decimal", b: "Boolean", s: "String", most: "Integer" };
    const parameters = Object.entries(types).map(([name, type]) => ({ name, type, optional: name === "s" }));
    const sql = "SELECT :n - 1 AS n, :d + 0.2 = 0.3 AS d, NOT :b AS b, :s AS s FROM products LIMIT :most";
    await using site = await start(reading(sql, { parameters }));
    const { json } = await read(site, "it?n=18446744073709551615&d=0.1&b=false&most=1");
    expect(json).toEqual({ rows: [{ n: "18446744073709551614", d: 1, b: 1, s: null }] });
  });

  test("of an edited statement, and with a replaced token, get nothing that was stored", async () => {
    await using site = await start(reading("SELECT 1 AS n"));
    await Promise.all([read(site, "it"), read(site, "all")]);
    await site.edit({ site: siteOf(reading("SELECT 2 AS n")) });
    expect((await read(site, "it")).json.rows).toEqual([{ n: 2 }]);
    await site.edit({ secrets: { db: { ...SECRETS.db, token: "another-token-for-tests" } } });
    expect((await read(site, "all")).status).toBe(401);
    expect((await read(site, "all", { authorization: "Bearer another-token-for-tests" })).cacheStatus).toContain("hit");
    await until(async () => (await db.callers()).length === 0);
  });

  test.each([
    ["DELETE FROM products", "statement-failed", "error 1792"],
    ["SELECT 1; DELETE FROM products", "statement-failed", "error 1064"],
    ["SELECT * FROM secret_name", "statement-failed", "error 1146"],
    ["SELECT * FROM products a, products b", "statement-failed", 'two columns named "id"'],
    ["SELECT seq FROM seq_1_to_1000000000", "result-too-large", "maxResultSize"],
  ])("fail on %s, and harm nothing", async (sql, reason, message) => {
    await using site = await start({ ...reading(sql), maxResultSize: "1Ki" });
    const failed = await read(site, "it");
    expect([errorOf(failed), failed.json.error.message]).toEqual([`500 ${reason}`, expect.stringContaining(message)]);
    expect(failed.body).not.toContain("secret_name");
    expect(site.role.status().origins[0].lastFailure.detail).toMatch(/^it: /);
    expect((await read(site, "all")).json.rows).toHaveLength(2);
  });
});

describe("writes", () => {
  test("purge the reads that they name, and with by only those with the same arguments", async () => {
    await using site = await start();
    const calls = ["product?id=1", "product?id=2", "all", "named?name=cafe+", "named?name=Jam"];
    const hits = async () =>
      Promise.all(calls.map(async (call) => (await read(site, call)).cacheStatus.includes("hit")));
    await hits();
    const { status, json } = await write(site, "set-price", { id: "01", price: 5.5 });
    expect([status, json]).toEqual([200, { affectedRows: 1, insertId: 0, purge: { state: "Done", unreached: [] } }]);
    expect(await hits()).toEqual([false, true, false, true, true]);
    expect(await priceAt(site)).toBe("5.50");

    // To the server's collation, this is the name that was read.
    expect((await write(site, "add", { name: "Café" })).json.insertId).toBe(3);
    expect((await read(site, calls[3])).json.rows).toEqual([{ id: 3, price: null }]);
    expect(await hits()).toEqual([true, true, false, true, true]);
  });

  test.each(["'); DROP TABLE products; -- ", "\\' OR 1=1 #", ':name ? \0 "é🫖'])("keep %j as text", async (name) => {
    await using site = await start();
    const form = { headers: { "content-type": "application/x-www-form-urlencoded" } };
    expect((await write(site, "add", String(new URLSearchParams({ name })), form)).status).toBe(200);
    expect((await read(site, `named?${new URLSearchParams({ name })}`)).json.rows).toEqual([{ id: 3, price: null }]);
    expect(await db.sql("SELECT name FROM products WHERE id = 3")).toEqual([{ name }]);
  });

  test("give the rows of RETURNING, and say what the database refuses", async () => {
    await using site = await start(writing("DELETE FROM products WHERE id = 2 RETURNING name"));
    expect((await write(site, "it", "")).json).toMatchObject({ affectedRows: 1, rows: [{ name: "Jam" }] });
    expect(errorOf(await write(site, "add", { name: "Tea" }))).toBe("409 constraint");
    expect(errorOf(await write(site, "add", { name: "x".repeat(61) }))).toBe("422 bad-value");
  });

  test("say so when another transaction is in their way", async () => {
    await using site = await start(writing("SET STATEMENT innodb_lock_wait_timeout = 0 FOR DELETE FROM products"));
    await db.sql("BEGIN; UPDATE products SET price = 1 WHERE id = 2");
    expect(errorOf(await write(site, "it"))).toBe("409 contention");
    await db.sql("ROLLBACK");
    expect(await priceAt(site)).toBe("3.00");
  });

  test("keep a read that began before them out of the cache", async () => {
    const slow = reading(`SELECT price, ${WAIT} AS waited FROM products WHERE id = 1`);
    await using site = await start({ ...slow, writes: [{ ...WRITES[0], invalidates: [{ read: "it" }] }] });
    const gate = await db.closeGate();
    const before = read(site, "it");
    await gate.reached();
    await write(site, "set-price", { id: 1, price: 9 });
    const after = read(site, "it");
    await until(() => site.role.status().cache.waiting === 1);
    await gate.open();
    const prices = [await before, await after, await read(site, "it")].map(({ json }) => json.rows[0].price);
    expect(prices).toEqual(["3.00", "9.00", "9.00"]);
  });

  const slowWrite = writing(`UPDATE products SET price = ${WAIT} WHERE id = 1`, { invalidates: [{ read: "product" }] });

  test("go through and purge when their caller has left", async () => {
    await using site = await start(slowWrite);
    await priceAt(site);
    const [gate, leaving] = [await db.closeGate(), new AbortController()];
    const call = write(site, "it", {}, { signal: leaving.signal });
    await gate.reached();
    leaving.abort();
    await expect(call).rejects.toThrow("aborted");
    await gate.open();
    await until(async () => (await priceAt(site)) === "2.00");
  });

  test("that run out of time never take effect", async () => {
    await using site = await start({ ...slowWrite, timeouts: { statement: "300ms" } });
    const gate = await db.closeGate();
    expect(errorOf(await write(site, "it"))).toBe("504 origin-timeout");
    await gate.open();
    await until(async () => (await db.callers()).length === 0);
    expect(await db.sql("SELECT price FROM products WHERE id = 1")).toEqual([{ price: "3.00" }]);
  });

  test("whose commit is not answered say so, and purge all the same", async () => {
    const relay = createServer((near) => {
      const far = connect(db.port, "127.0.0.1");
      let sent = "";
      near.on("data", (chunk) => (sent += chunk)).pipe(far);
      far.on("data", (chunk) => (/UPDATE.*COMMIT/s.test(sent) ? near.destroy() : near.write(chunk)));
      near.on("error", () => {}).on("close", () => far.destroy());
    });
    await once(relay.listen(0, "127.0.0.1"), "listening");
    await using site = await start({ url: `mysql://127.0.0.1:${relay.address().port}/shop` });
    await priceAt(site);
    expect(errorOf(await write(site, "set-price", { id: 1, price: 9 }))).toBe("502 write-uncertain");
    expect(await priceAt(site)).toBe("9.00");
    relay.close();
  });
});

describe("connections", () => {
  test("are capped, with a queue of bounded length and wait", async () => {
    const limits = { connections: { max: 1, queue: 1 } };
    const slow = reading(`SELECT ${WAIT} AS waited`, { ttl: 0 });
    await using site = await start({ ...slow, ...limits });
    await using hasty = await start({ ...slow, ...limits, timeouts: { queue: "20ms" } });
    const gate = await db.closeGate();
    const calls = [read(site, "it"), read(hasty, "it")];
    await until(async () => (await db.callers("state = 'User lock'")).length === 2);
    calls.push(read(site, "all"));
    await until(() => site.role.status().origins[0].queued === 1);
    for (const each of [site, hasty]) expect(errorOf(await read(each, "product?id=1"))).toBe("503 origin-busy");
    await gate.open();
    expect((await Promise.all(calls)).map(({ status }) => status)).toEqual([200, 200, 200]);
  });

  test("that died while idle cost no write, and none is made twice", async () => {
    const relay = await startLink(() => `127.0.0.1:${db.port}`);
    await using site = await start({ url: `mysql://${relay.address}/shop` });
    await priceAt(site);
    relay.hold();
    const call = write(site, "add", { name: "Pie" });
    await until(() => site.role.status().origins[0].active === 1);
    relay.reset();
    relay.release();
    expect((await call).json.insertId).toBe(3);
    relay.close();
  });

  test("go by a socket, or by TLS to a server that is trusted under its name", async () => {
    const certified = { ...SECRETS.db, username: "certified", password: "" };
    const secrets = { db: certified, tls: { ca: db.ca, "tls.crt": db.client.cert, "tls.key": db.client.key } };
    const tls = { caSecretRef: { name: "tls", key: "ca" }, serverName: "db.test", clientSecretName: "tls" };
    for (const [more, given, expected] of [
      [{ url: "mysql://unused.invalid/shop", socket: db.socket }, SECRETS, "200 undefined"],
      [{}, { db: { ...SECRETS.db, password: "wrong" } }, "502 origin-login"],
      [{ tls }, secrets, "200 undefined"],
      [{}, secrets, "502 origin-login"],
      [{ tls: { ...tls, serverName: "other.test" } }, secrets, "502 origin-certificate"],
      [{ tls: { ...tls, caSecretRef: undefined } }, secrets, "502 origin-certificate"],
    ]) {
      await using site = await start(more, { secrets: given });
      expect(errorOf(await read(site, "all"))).toBe(expected);
    }
  });
});

describe("across replicas and remotes", () => {
  async function startAll(purge = {}) {
    const home = { replicas: 2, site: { ...siteOf(), purge }, secrets: SECRETS };
    const sites = await startSites({ home, remotes: { tokyo: { replicas: 2 }, lima: {} } });
    for (const remote of Object.values(sites.remotes)) await remote.linked();
    const replicas = [sites.home, ...Object.values(sites.remotes)].flatMap((pool) => pool.replicas);
    for (const replica of replicas) await until(() => replica.status().pool.purges.upToDate);
    return { ...sites, replicas, prices: () => Promise.all(replicas.map((replica) => priceAt(replica))) };
  }

  test("a read is run once for all, and a write anywhere is seen everywhere as soon as it answers", async () => {
    await using sites = await startAll();
    const before = await db.executed();
    expect(await sites.prices()).toEqual(Array(5).fill("3.00"));
    expect((await db.executed()) - before).toBe(1);
    for (const [index, replica] of sites.replicas.entries()) {
      expect((await replica.get("/db/product?id=1")).status).toBe(401);
      expect((await write(replica, "set-price", { id: 1, price: 10 + index })).status).toBe(200);
      expect(await sites.prices()).toEqual(Array(5).fill(`${10 + index}.00`));
    }
  });

  test("a remote that is cut off serves what it has, and a write names it", async () => {
    await using sites = await startAll({ maxDelay: "2s" });
    await sites.prices();
    const { lima } = sites.remotes;
    lima.relay.hold();
    const { status, json } = await write(sites.home, "set-price", { id: 1, price: 9 });
    expect([status, json.purge]).toEqual([202, { state: "Pending", unreached: [expect.stringContaining("lima")] }]);
    expect([await priceAt(lima), await priceAt(sites.remotes.tokyo)]).toEqual(["3.00", "9.00"]);
    lima.relay.release();
    await until(async () => (await priceAt(lima)) === "9.00");
  });
});

test("the example runs under `spindrift up`, and `explain` knows its reads", async () => {
  const textOf = (name: string) => readFileSync(new URL(`../../examples/database/${name}`, import.meta.url), "utf8");
  await db.sql(`DROP TABLE products; ${textOf("schema.sql")}`);
  const site = parse(textOf("site.yaml"));
  site.spec.listeners = [{ name: "http", port: 0 }];
  site.spec.origins[0].database.url = db.url;
  await using up = await startUp([
    site,
    { apiVersion: "v1", kind: "Secret", metadata: { name: "shop-db" }, stringData: SECRETS.db },
  ]);
  const [one, other] = up.replicas.map(({ listeners: { http } }) => ({
    request: (target, options) => send(http, target, options),
    get: (target, headers) => send(http, target, { headers }),
  }));
  const cheapest = async () => (await read(one, "cheapest?count=1")).json.rows[0].name;
  expect(await cheapest()).toBe("Tea");
  await write(other, "add-product", { name: "Bun", price: 1 });
  expect(await cheapest()).toBe("Bun");
  await write(other, "set-price", { id: 3, price: 7 });
  expect([await cheapest(), await priceAt(other, 3)]).toEqual(["Tea", "7.00"]);

  const url = `http://${up.replica().listeners.http}/db/product?id=3`;
  const { stdout, stderr } = await spindrift(["explain", url], { cwd: up.folder.path });
  expect(stdout + stderr).toMatch(/Result: +hit.*Rule: +database/s);
});
