import { expect, test } from "vitest";
import { from, startFilteredSite } from "./rig.ts";

const access = [{ action: "Deny", match: { paths: ["/denied*"] } }];
const withPages = (pages: Record<string, string>, more = {}) =>
  startFilteredSite(
    { access, hosts: ["127.0.0.1"], errorPages: { configMapRef: { name: "pages" }, ...more } },
    { configMaps: { pages } },
  );

test("an error of Spindrift's own is one line that gives away no address", async () => {
  await using site = await startFilteredSite();
  await site.origin.close();
  const { status, body, headers, cacheStatus } = await site.get("/page");
  expect([status, headers["content-type"]]).toEqual([502, "text/plain; charset=utf-8"]);
  expect(body).toMatch(/^The origin[^\d\n]{5,100}\n$/);
  expect(cacheStatus).toMatch(/^spindrift;.*detail=/);
});

test("the page is the closest one in the best language that has any", async () => {
  const keys = ["403.html", "4xx.html", "default.html", "403.de.html", "default.pt-BR.html"];
  await using site = await withPages(Object.fromEntries(keys.map((key) => [key, key])));
  const page = async (languages: string, more = {}) => {
    const { body, headers } = await site.get("/denied", { "Accept-Language": languages, ...more });
    return `${body} ${headers["content-language"]}`;
  };
  expect(await page("*")).toBe("403.html en");
  expect(await page("fr, de-CH;q=0.8, en;q=0.5")).toBe("403.de.html de");
  expect(await page("en-GB, de;q=0.9")).toBe("403.html en");
  expect(await page("PT-br")).toBe("default.pt-BR.html pt-BR");
  expect(await page("fr, ;;q=x")).toBe("403.html en");
  expect((await site.get("/page", { Host: "other.test", "Accept-Language": "de" })).body).toBe("4xx.html");
  expect((await site.get("/missing")).body).toBe("not scripted");
  await site.origin.close();
  expect(await site.get("/page")).toMatchObject({ status: 502, body: "default.html" });
});

test("defaultLanguage serves those whose language has no page, and pages change live", async () => {
  await using site = await withPages({ "403.de.html": "Nein", "403.en.html": "No" }, { defaultLanguage: "de" });
  expect((await site.get("/denied", { "Accept-Language": "fr" })).body).toBe("Nein");
  await site.edit({ configMaps: { pages: { "5xx.html": "Später" } } });
  expect((await site.get("/denied")).body).toBe("Access is denied.\n");
});

test("placeholders are filled once, as text", async () => {
  await using site = await withPages({
    "403.html": "{{status}} {{ title }}|{{message}}|{{reason}}|{{client}}|{{time}}|{{url}}",
  });
  const { body, headers } = await site.get(`/denied<b>"'{{client}}$&`, from("192.0.2.1"));
  const url = `http://${site.address}/denied&#60;b&#62;&#34;&#39;&#123;&#123;client&#125;&#125;&#36;&#38;`;
  expect(body).toBe(
    `403 Forbidden|Access is denied.|denied|192.0.2.1|${new Date(site.clock.nowMs()).toISOString()}|${url}`,
  );
  expect(headers).toMatchObject({ "content-type": "text/html; charset=utf-8", "cache-control": "no-store" });
  expect((await site.purge("/denied")).body).toBe("Access is denied.\n");
  expect((await site.get("/denied", { Accept: "application/json" })).body).toBe("Access is denied.\n");
});
