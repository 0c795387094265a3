import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { startOrigin } from "../harness/origin.ts";
import { counts, include, MARKED, startEsi, template } from "./rig.ts";
import { until } from "../harness/until.ts";

const store = { maxEntrySize: 256 * 1024 };
const BIG = "b".repeat(2 ** 20);

/** Serves a fragment that turns out too large to store only while it arrives. */
function serveBig(site, gate?) {
  site.origin.handle("/big", async (_request, response) => {
    await gate;
    response.writeHead(200, { "Cache-Control": "max-age=60" }).write(BIG);
    response.end();
  });
}

/** Asks for /big so that it shares one fill with a page's include. */
async function shareBig(site, gate) {
  const direct = site.get("/big");
  await until(() => site.role.status().cache.waiting === 1);
  gate.resolve();
  return (await direct).bytes.length;
}

test.each([
  ["twice in one page", ["aa"], {}],
  ["twice in one page, and is a template", ["aa"], MARKED],
  ["in two pages in opposite orders", ["ab", "ba"], {}],
])("a fragment that outgrows an entry arrives whole when it stands %s", async (_, pages, marks) => {
  await using site = await startEsi({ site: { store } });
  const bodyOf = (names) => [...names].map((name) => name.repeat(2 ** 20)).join("");
  const asked = Promise.withResolvers();
  for (const name of "ab") {
    site.origin.handle(`/${name}`, async (_request, response) => {
      await asked.promise;
      response.writeHead(200, { "Cache-Control": "max-age=60", ...marks }).write(bodyOf(name));
      response.end();
    });
  }
  for (const page of pages) template(site.origin, `/${page}`, [...page].map((name) => include(`/${name}`)).join(""));

  const responses = Promise.all(pages.map((page) => site.get(`/${page}`)));
  await until(() => site.role.status().cache.waiting === pages.length);
  asked.resolve();
  expect((await responses).map(({ bytes }, index) => bytes.toString() === bodyOf(pages[index]))).not.toContain(false);
  expect(await counts(site, "spindrift_esi_fragments_total")).toEqual({ included: 2 * pages.length });
});

test("a page that waits for one fragment holds up no reader of a later one", async () => {
  await using site = await startEsi({ site: { store }, esi: { timeout: "10m" } });
  const gate = Promise.withResolvers();
  serveBig(site, gate.promise);
  const slow = site.origin.hold("/slow");
  template(site.origin, "/page", include("/slow") + include("/big"));
  const page = site.get("/page");
  expect(await shareBig(site, gate)).toBe(BIG.length);
  slow.answer("s");
  expect((await page).bytes.toString() === `s${BIG}`).toBe(true);
});

test("a page whose client stops reading holds up no reader of a later fragment", async () => {
  await using site = await startEsi({ site: { store } });
  const gate = Promise.withResolvers();
  serveBig(site, gate.promise);
  site.origin.answer("/first", Buffer.alloc(24 * 2 ** 20), { headers: { "Cache-Control": "private" } });
  template(site.origin, "/page", include("/first") + include("/big"));
  const page = await site.open("/page");
  expect(await shareBig(site, gate)).toBe(BIG.length);
  page.destroy();
});

test("a nested include gets the last connection, which a later include holds", async () => {
  await using origin = await startOrigin();
  const origins = [{ url: origin.url, connections: { max: 1 } }];
  await using site = await startEsi({ origin, site: { store, origins } });
  serveBig(site);
  origin.answer("/part", "p");
  template(origin, "/nested", include("/part"));
  template(origin, "/page", include("/nested") + include("/big"));
  expect((await site.get("/page")).bytes.toString() === `p${BIG}`).toBe(true);
});

test("an alt that is let go counts once, and is asked for only once more", async () => {
  await using site = await startEsi({ esi: { maxIncludes: 4 }, site: { store } });
  serveBig(site);
  site.origin.answer("/gone", "", { status: 500 });
  for (const [path, ms] of [
    ["/slow", 1400],
    ["/slower", 2800],
  ]) {
    site.origin.handle(path, async (_request, response) => {
      response.writeHead(200).write("s".repeat(100_000));
      await sleep(ms);
      response.end();
    });
  }
  template(site.origin, "/page", include("/slow") + include("/slower") + include("/gone", 'alt="/big"'));
  expect((await site.get("/page")).bytes.length).toBe(200_000 + BIG.length);
  expect(await counts(site, "spindrift_esi_fragments_total")).toEqual({ included: 3, status: 1 });
  expect(site.origin.count("/big")).toBe(2);
});

test.each([
  ["private", "private", BIG, {}],
  ["too large to store", "max-age=60", BIG, {}],
  ["private and compressed", "private", gzipSync(BIG, { level: 0 }), { "Content-Encoding": "gzip" }],
])("a later fragment that is %s gives the last connection to a nested include", async (_, control, body, coding) => {
  await using origin = await startOrigin();
  const origins = [{ url: origin.url, connections: { max: 1 } }];
  await using site = await startEsi({ origin, site: { store, origins }, esi: { timeout: "3s" } });
  origin.answer("/big", body, { headers: { "Cache-Control": control, ...coding } });
  origin.answer("/part", "p");
  template(origin, "/nested", include("/part"));
  template(origin, "/page", include("/nested") + include("/big"));
  const { status, bytes } = await site.get("/page");
  expect([status, bytes.toString() === `p${BIG}`, origin.count("/big")]).toEqual([200, true, 2]);
});

test("a private fragment is asked for only once while an earlier one is arriving", async () => {
  await using site = await startEsi({ esi: { timeout: "1s" } });
  site.origin.answer("/big", BIG, { headers: { "Cache-Control": "private" } });
  site.origin.handle("/slow", async (_request, response) => {
    response.writeHead(200).write("s".repeat(100_000));
    await sleep(1400);
    response.end();
  });
  template(site.origin, "/page", include("/slow") + include("/big"));
  expect((await site.get("/page")).bytes.length).toBe(100_000 + BIG.length);
  expect(site.origin.count("/big")).toBe(1);
});
