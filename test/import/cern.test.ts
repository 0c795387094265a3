import { expect, test } from "vitest";
import { startSite } from "../harness/site.ts";
import { imported, sample } from "./rig.ts";

const cern = (...lines: string[]) => imported("cern", lines.join("\n"));

test("a proxy's directives reach their fields", () => {
  const { site, policy } = imported("cern", sample("cern.conf"));
  expect(site).toMatchObject({
    mode: "Forward",
    listeners: [{ port: 8080 }],
    store: { disk: "200Mi", maxEntrySize: "4000Ki" },
    access: [
      { action: "Deny", except: [{ from: ["128.141.0.0/16", "192.0.2.7"] }] },
      { action: "Deny", match: { hosts: ["games.example"] } },
      { action: "Allow" },
    ],
    hierarchy: { direct: [{ action: "Always", match: { hosts: ["*.example.org"] } }, { action: "Never" }] },
  });
  expect(policy).toMatchObject({
    maxTtl: "30d",
    removeUnusedAfter: "108h",
    fillTimeout: "30m",
    heuristic: { factor: 0.2, max: "never" },
  });
  expect(policy.rules).toMatchObject([
    { match: { hosts: ["news.example"] }, strategy: "PureProxy" },
    { match: { hosts: ["www.w3.org"] }, removeUnusedAfter: "7d", maxTtl: "30d" },
  ]);
});

test("the last matching line wins, and a bare number is days", () => {
  const { policy } = cern("Caching On", "CacheClean http://a/* 1", "CacheClean * 2");
  expect(policy).toEqual({ compress: false, maxTtl: "2d" });
});

test("by default nothing is cached and nothing is passed", () => {
  const { site, policy, about } = cern("CacheSize 20");
  expect([site.access, policy]).toEqual([undefined, { strategy: "PureProxy" }]);
  expect(about(1)).toContain("nothing is cached");
  expect(cern("Caching on").site.store).toEqual({ disk: "5Mi" });
});

test.each([
  ["Protect http:* /etc/setup"],
  ["Protect http:* {", "AuthType Basic", "Mask All", "}"],
  ["Protect http:* {", "Mask @(*.cern.ch)", "}"],
  ["Map http:* http://other/*"],
])("%s fails closed", (...lines) => {
  const { site, about } = cern(...lines, "Pass http:*");
  expect(site.access).toEqual([{ action: "Deny" }]);
  expect(about(1)).toMatch(/^closed/);
});

test("an imported proxy keeps, expires and stands alone as the directives say", async () => {
  const lines = ["Pass http:*", "Caching On", "CacheOnly *.html", "CacheClean * 1 hour"];
  const { site, policy } = cern(...lines);
  await using proxy = await startSite({
    site: { mode: "Forward", access: site.access, forward: site.forward },
    policy,
  });
  const get = (path: string) => proxy.get(proxy.origin.url + path);
  for (const path of ["/a.html", "/a.txt"]) {
    proxy.origin.answer(path, "text", { maxAge: 86_400 });
    await get(path);
    await get(path);
  }
  expect([proxy.origin.count("/a.html"), proxy.origin.count("/a.txt")]).toEqual([1, 2]);
  proxy.clock.advance(3_601_000);
  await get("/a.html");
  expect(proxy.origin.count("/a.html")).toBe(2);

  await proxy.edit({ policy: cern(...lines, "CacheNoConnect On", "CacheExpiryCheck Off").policy });
  expect([(await get("/a.html")).status, (await get("/b.html")).status]).toEqual([200, 504]);
  expect(proxy.origin.count("/b.html")).toBe(0);
});
