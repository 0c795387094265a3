import { afterAll, beforeAll, expect, test } from "vitest";
import { readExample } from "../applications/example.ts";
import { HOST, startMediaWiki, visitor } from "../applications/mediawiki.ts";
import { cacheSite, startUp } from "../harness/up.ts";

const running = new AsyncDisposableStack();
const [alice, bob] = [visitor(), visitor()];
let replicas: string[];

beforeAll(async () => {
  const wiki = running.use(await startMediaWiki(["Alice", "Bob"]));
  const { site, policy } = readExample("mediawiki");
  const loopback = ["127.0.0.0/8"];
  const here = { hosts: [HOST], origins: [{ url: wiki.url }], trustedProxies: loopback, purge: { from: loopback } };
  const up = running.use(await startUp([cacheSite("wiki", { ...site.spec, ...here }), policy]));
  replicas = up.replicas.map(({ listeners }) => listeners.http);
  wiki.sendPurgesTo(replicas[1]);
  await alice.logIn(replicas[0], "Alice");
  await bob.logIn(replicas[2], "Bob");
});
afterAll(() => running.disposeAsync());

const everywhere = (who, target) => Promise.all(replicas.map((replica) => who.get(replica, target)));
/** MediaWiki gives each rendering an id, so equal ids show that it was asked once. */
const renderings = (pages) => new Set(pages.map(({ body }) => /"wgRequestId":"(\w+)"/.exec(body)[1]));
const userOf = ({ body }) => JSON.parse(/"wgUserName":(null|"\w+")/.exec(body)[1]);
const isHit = ({ cacheStatus }) => cacheStatus.startsWith("spindrift; hit");

test("an anonymous page is rendered once for the whole pool, whatever trackers add", async () => {
  await alice.edit(replicas[0], "Shared", "For everyone");
  const pages = await everywhere(visitor(), "/index.php/Shared");
  for (let round = 0; round < 5; round++) {
    pages.push(...(await everywhere(visitor({ _ga: `${round}` }), `/index.php/Shared?utm_source=${round}`)));
  }
  expect(renderings(pages).size).toBe(1);
  expect(pages.slice(-3).map(isHit)).toEqual([true, true, true]);
  expect(new Set(pages.map(({ headers }) => headers["cache-control"]))).toEqual(
    new Set(["s-maxage=0, must-revalidate, max-age=0"]),
  );
});

test("styles keep their own lifetime", async () => {
  const styles = () => visitor().get(replicas[0], "/load.php?lang=en&modules=site.styles&only=styles&skin=vector");
  await styles();
  const again = await styles();
  expect([isHit(again), again.headers["cache-control"]]).toEqual([true, expect.stringContaining("max-age=300")]);
});

test("an edit shows at once on every replica, however the title is escaped", async () => {
  const title = "Café (a,b)";
  const targets = ["/index.php/Caf%C3%A9_(a,b)", "/index.php/Caf%C3%A9_%28a%2Cb%29"];
  for (const [round, replica] of [...replicas, ...replicas].entries()) {
    await alice.edit(replica, title, `Version ${round} of it`);
    for (const target of targets) {
      const pages = await everywhere(visitor(), target);
      expect(pages.map(({ body }) => /Version (\d) of it/.exec(body)?.[1])).toEqual(Array(3).fill(`${round}`));
      // The next edit proves something only if this one is stored.
      expect((await everywhere(visitor(), target)).map(isHit)).toEqual([true, true, true]);
    }
  }
});

test("a logged-in user's page reaches nobody else, whoever asks first", async () => {
  const people = [alice, bob, visitor()];
  const names = ["Alice", "Bob", null];
  for (const first of people.keys()) {
    await alice.edit(replicas[0], `Private${first}`, "Text");
    const target = `/index.php/Private${first}`;
    expect(userOf(await people[first].get(replicas[first], target))).toBe(names[first]);
    const seen = await Promise.all(people.map((who) => everywhere(who, target)));
    expect(seen.map((pages) => pages.map(userOf))).toEqual(names.map((name) => [name, name, name]));
    expect(seen[0].map(({ headers }) => headers["cache-control"].split(",")[0])).toEqual(Array(3).fill("private"));
    expect(seen[2].flatMap(({ headers }) => headers["set-cookie"] ?? [])).toEqual([]);
  }
});

test("an anonymous edit is credited to the visitor behind the ingress", async () => {
  await visitor().edit(replicas[2], "Credit", "Text", { "X-Forwarded-For": "203.0.113.9" });
  const { query } = await alice.api(replicas[0], { action: "query", prop: "revisions", titles: "Credit" });
  expect(Object.values(query.pages)[0].revisions[0].user).toBe("203.0.113.9");
});
