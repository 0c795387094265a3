import { expect, test } from "vitest";
import { startSites } from "../harness/sites.ts";

test("a remote fills through its home", async () => {
  await using sites = await startSites();
  sites.origin.answer("/a", "hello", { maxAge: 60 });
  expect((await sites.remote.get("/a")).body).toBe("hello");
  expect((await sites.home.get("/a")).cacheStatus).toContain("hit");
});
