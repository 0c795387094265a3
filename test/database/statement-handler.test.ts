import { once } from "node:events";
import { createServer } from "node:net";
import { join } from "node:path";
import { expect, test } from "vitest";
import { startOrigin } from "../harness/origin.ts";
import { startSite } from "../harness/site.ts";
import { scratchFolder } from "../harness/up.ts";
import { NEVER_DIRECT, startNeighbour } from "../hierarchy/rig.ts";
import { BEARER, databaseOf, read, SECRETS, TOKEN, write } from "./rig.ts";

/** Its database accepts connections and says nothing, so a call that passes the checks ends in 504. */
async function start({ match, hierarchy, ...more } = {}) {
  const stack = new AsyncDisposableStack();
  const socket = join(stack.use(scratchFolder()).path, "db");
  const server = createServer((connection) => connection.on("error", () => {}).resume());
  await once(server.listen(socket), "listening");
  stack.defer(() => void server.close());
  const origin = stack.use(await startOrigin());
  const database = databaseOf({ url: "mysql://localhost/shop", socket }, { timeouts: { connect: "20ms" }, ...more });
  const origins = [{ database, match }, { url: origin.url }];
  const site = stack.use(await startSite({ origin, site: { origins, hierarchy }, secrets: SECRETS }));
  return { ...site, server, [Symbol.asyncDispose]: () => stack.disposeAsync() };
}

const errorOf = ({ status, body }) => `${status} ${JSON.parse(body).error.reason}`;

test("a call needs the token, before anything is said of the statement", async () => {
  await using site = await start();
  for (const target of ["/db/all", "/db/none", "/%64b/all", "/x/../db//all"]) {
    for (const headers of [{}, { authorization: `Bearer ${TOKEN}x` }, { "x-database-token": "" }]) {
      expect(errorOf(await site.get(target, headers))).toBe("401 database-token");
    }
  }
  for (const headers of [BEARER, { "x-database-token": TOKEN, authorization: "Basic YTpi" }]) {
    expect(errorOf(await site.get("/db/all", headers))).toBe("504 origin-connect-timeout");
  }
  expect(site.origin.requests).toEqual([]);
});

test("a bad call gets an error that names the cause", async () => {
  await using site = await start();
  const form = { headers: { "content-type": "application/x-www-form-urlencoded" } };
  const cases = [
    [read(site, "none"), 404, "no statement of that name"],
    [read(site, "x/all"), 404, "no statement of that name"],
    [read(site, "add?name=a"), 405, "add is a write; use POST"],
    [write(site, "all"), 405, "all is a read; use GET"],
    [read(site, "product"), 400, "id is missing"],
    [read(site, "product?id=1&id=2"), 400, "id is given twice"],
    [read(site, "product?id=one"), 400, "id must be a whole number"],
    [read(site, "product?id=1&sql=DROP"), 400, 'no parameter "sql". The statement takes: id.'],
    [read(site, "named?name=%E9"), 400, "not UTF-8"],
    [write(site, "add", "{"), 400, "not JSON"],
    [write(site, "add", "[]"), 400, "must be a JSON object"],
    [write(site, "add?name=a", "name=b", form), 400, "name is given twice"],
    [write(site, "add", "a", { headers: { "content-type": "text/plain" } }), 415, "application/json"],
    [write(site, "add", { name: "x".repeat(1024 * 1024) }), 413, "at most 1 MiB"],
  ];
  for (const [call, status, message] of cases) {
    expect(await call).toMatchObject({ status, json: { error: { message: expect.stringContaining(message) } } });
  }
});

test("path and match say which requests are calls, and the rest go to the other origins", async () => {
  await using site = await start({ path: "/api/sql/", match: { hosts: ["api.test"] } });
  expect((await site.get("/api/sql/all", { host: "api.test" })).status).toBe(401);
  expect((await site.get("/api/sql/all", { host: "www.test" })).body).toBe("not scripted");
  expect((await site.get("/db/all", { host: "api.test" })).body).toBe("not scripted");
});

test("a database that is not there is an error in JSON, and shows in the status", async () => {
  await using site = await start({ timeouts: {} });
  await once(site.server.close(), "close");
  expect(errorOf(await write(site, "add", { name: "a" }))).toBe("502 origin-unreachable");
  expect(site.role.status().origins[0]).toMatchObject({
    name: "mysql://localhost/shop",
    lastFailure: { detail: expect.stringContaining("ENOENT") },
  });
});

test("a weak token or an empty username is refused, and the running settings stay", async () => {
  await using site = await start();
  await expect(site.edit({ secrets: { db: { ...SECRETS.db, token: "short" } } })).rejects.toThrow(
    "spec.origins[0].database.tokenSecretRef names db, but a token takes 16",
  );
  await expect(site.edit({ secrets: { db: { ...SECRETS.db, username: "" } } })).rejects.toThrow("username is empty");
  expect((await read(site, "none")).status).toBe(404);
});

test("no call, and so no token, goes to a parent or a sibling", async () => {
  using parent = await startNeighbour("parent");
  using sibling = await startNeighbour("sibling");
  const hierarchy = { parents: [parent.queried], siblings: [sibling.spec], direct: NEVER_DIRECT };
  await using site = await start({ hierarchy });
  const answers = [
    await site.get("/db/all", BEARER),
    await site.request("/db/add?name=a", { method: "POST", headers: BEARER }),
  ];
  expect([parent.requests, parent.queries, sibling.requests]).toEqual([[], [], []]);
  expect(answers.map(errorOf)).toEqual(["504 origin-connect-timeout", "504 origin-connect-timeout"]);
});
