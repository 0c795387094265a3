import { expect, test } from "vitest";
import { explainAt } from "../harness/explain.ts";
import { startSite } from "../harness/site.ts";

test("explain names the rule and the key, tells until when a copy is fresh, and asks the origin nothing", async () => {
  const rules = [{ match: { paths: ["/news*"] }, strategy: "Ttl", ttl: "1m", key: { ignoreQuery: ["utm_*"] } }];
  await using site = await startSite({ policy: { rules } });
  const url = `http://${site.address}/news?utm_source=mail`;
  site.origin.answer("/news?utm_source=mail", "text");
  site.origin.answer("/news", "text");
  const before = await explainAt(site, { url });
  expect(before).toMatchObject({ result: "miss", strategy: "Ttl", rule: expect.stringContaining("rules[0]") });
  expect(before.key).not.toContain("utm_source");
  expect(site.origin.count("/news")).toBe(0);

  await site.get("/news");
  const freshUntil = new Date(site.clock.nowMs() + 60_000).toISOString();
  expect(await explainAt(site, { url })).toMatchObject({ result: "hit", stored: { status: 200, freshUntil } });
});

test("explain says why a response was not stored, and which field would change that", async () => {
  await using site = await startSite();
  site.origin.answer("/page", "text", { maxAge: 60, headers: { "set-cookie": "a=b" } });
  await site.get("/page");
  const answer = await explainAt(site, { url: `http://${site.address}/page` });
  expect(answer).toMatchObject({ result: "pass", reason: "set-cookie" });
  expect(JSON.stringify(answer)).toContain("setCookie");
});

test.each([
  [{ url: "/page" }, "give one URL"],
  [{ url: ["http://a.test/", "http://b.test/"] }, "give one URL"],
  [{ url: "http://a.test/", method: "get it" }, "give one method"],
  [{ url: "http://a.test/", from: "10.0.0.0/8" }, "one IP address"],
  [{ url: "http://a.test/", header: "no colon" }, "is not a header"],
])("explain refuses %j", async (query, message) => {
  await using site = await startSite();
  expect(await explainAt(site, query)).toEqual({ status: 400, message: expect.stringContaining(message) });
});
