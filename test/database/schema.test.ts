import { expect, test } from "vitest";
import { siteSettings } from "../../crds/cache-site.ts";
import { parseSqlPlaceholders } from "../../crds/site/sql-placeholders.ts";
import { databaseOf, READS, WRITES } from "./rig.ts";

const server = { url: "mysql://mariadb/shop" };
const reading = (sql: string, ...names: string[]) => ({
  reads: [{ name: "it", sql, parameters: names.map((name) => ({ name })) }],
  writes: undefined,
});
const invalidating = (...invalidates: object[]) => ({ writes: [{ ...WRITES[0], invalidates }] });
const issueOf = (origin: object) => siteSettings.safeParse({ origins: [origin] }).error?.issues[0];

test.each([
  [{ url: "mysql://shop:secret@mariadb/shop" }, "url", "no user or password"],
  [{ url: "mysql://mariadb:99999/shop" }, "url", "such as"],
  [{ url: "mysql://mariadb" }, "url", "such as"],
  [{ url: "mysql://[::1]/shop", tls: {} }, "tls", "tls.serverName"],
  [{ path: "/db" }, "path", "ends with /"],
  [{ path: "/a/../" }, "path", "such as /db/"],
  [{ maxResultSize: "1Gi" }, "maxResultSize", "16Mi"],
  [{ reads: undefined, writes: undefined }, "", "give reads, writes or both"],
  [{ reads: [...READS, { ...READS[0], name: "add" }] }, "", "same name"],
  [reading("SELECT ?"), "reads.0.sql", ":name in place of ?"],
  [reading("SELECT 'a"), "reads.0.sql", "never closed"],
  [reading("SELECT :a"), "reads.0.sql", "not a parameter"],
  [reading("SELECT ':a'", "a"), "reads.0.parameters", "outside quotes"],
  [reading("SELECT :a", "a", "a"), "reads.0.parameters", "same name"],
  [invalidating({ read: "none" }), "writes", "not listed under reads"],
  [invalidating({ read: "named", by: ["id"] }), "writes", "both the write and the read"],
])("a database with %j is refused", (more, field, message) => {
  const issue = issueOf({ database: databaseOf(server, more) });
  expect([issue.path.slice(3).join("."), issue.message]).toEqual([field, expect.stringContaining(message)]);
});

test("a database stands alone", () => {
  const database = databaseOf(server);
  expect(issueOf({ database })).toBeUndefined();
  expect(issueOf({ database, weight: 2 }).message).toContain("remove weight");
  expect(issueOf({ database, url: "http://app" }).message).toContain("give one of");
});

test("quotes, comments, labels and assignments hold no placeholder", () => {
  const quiet = "'it''s :a \\' ?', \":b\", `:c`, /* don't :d */ @x := 1, here:BEGIN # :e\n-- :f ?\n";
  expect(parseSqlPlaceholders(`${quiet} a=:one--:two IN(:one)`)).toEqual({
    sql: `${quiet} a=?--? IN(?)`,
    names: ["one", "two", "one"],
    error: undefined,
  });
});
