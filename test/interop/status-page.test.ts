import { existsSync } from "node:fs";
import { type Browser, chromium, type Page } from "playwright-core";
import { afterAll, beforeAll, expect, test } from "vitest";
import { send } from "../harness/client.ts";
import { startOrigin } from "../harness/origin.ts";
import { cacheSite, redirector, secret, startUp } from "../harness/up.ts";

const CHROMIUM = process.env.SPINDRIFT_TEST_CHROMIUM ?? "/usr/bin/chromium";
const PATIENCE = { timeout: 45_000 };

let browser: Browser, origin, up;
const get = (target: string) => send(up.replica(0, "wiki").listeners.http, target, { headers: { Host: "wiki.test" } });
const card = (page: Page, name: string) => page.getByRole("region", { name, exact: true });
const textOf = (page: Page, name: string) => expect.poll(() => card(page, name).innerText(), PATIENCE);

/** Also collects what the page asks for, and what the browser complains of, such as a breach of its content policy. */
async function visit(admin: string, options = {}) {
  const page = await browser.newPage(options);
  const [requests, complaints] = [[], []];
  page.on("request", (request) => requests.push(`${request.method()} ${new URL(request.url()).host}`));
  page.on("pageerror", ({ message }) => complaints.push(message));
  page.on("console", (message) => message.type() === "error" && complaints.push(message.text()));
  await page.goto(`http://${admin}/`);
  await page.getByRole("heading", { level: 1 }).waitFor();
  return { page, requests, complaints, [Symbol.asyncDispose]: () => page.close() };
}

beforeAll(async () => {
  if (!existsSync(CHROMIUM)) {
    throw new Error("this test needs Chromium; apt-get install chromium, or give its path in SPINDRIFT_TEST_CHROMIUM");
  }
  browser = await chromium.launch({ executablePath: CHROMIUM });
  origin = await startOrigin();
  up = await startUp([
    cacheSite("wiki", { hosts: ["wiki.test"], origins: [{ url: origin.url }], replicas: 2 }),
    redirector("front", {
      hosts: ["wiki.test"],
      http: { port: 0 },
      targets: [
        { name: "open", url: origin.url },
        { name: "closed", url: "http://127.0.0.1:1" },
      ],
      heartbeat: { interval: "1m" },
    }),
  ]);
}, 120_000);

afterAll(async () => {
  await Promise.all([browser?.close(), up?.[Symbol.asyncDispose](), origin?.close()]);
}, 60_000);

test("the page follows a site's traffic, and only reads from its own replica", async () => {
  const { admin } = up.replica(0, "wiki");
  await using seen = await visit(admin);
  const { page } = seen;
  await textOf(page, "Pool").toMatch(/wiki-cache-0[^]*ready[^]*wiki-cache-1[^]*ready/);
  await textOf(page, "Origins").toMatch(new RegExp(`${origin.url}\\s+up`));

  await page.getByRole("link", { name: "Metrics" }).focus();

  origin.answer("/greeting", "hello", { maxAge: 3600, headers: { "Set-Cookie": "a=b" } });
  origin.answer("/popular", "text", { maxAge: 3600 });
  await get("/greeting");
  for (let count = 0; count < 99; count++) await get("/popular");
  await textOf(page, "Requests").toMatch(/^Requests\s+100\s/);
  await textOf(page, "Hits").toMatch(/^Hits\s+9\d%/);
  await textOf(page, "Why not a hit").toMatch(/set-cookie\s+The response sets a cookie\.[^]*setCookie: Strip/);
  await textOf(page, "Top URLs").toMatch(/http:\/\/wiki\.test\s.*\n+\/popular\s+99\s/);

  const chartNow = async (name: string) => {
    await get("/popular");
    return card(page, name).locator(".figure").innerText();
  };
  await expect.poll(() => chartNow("Hit ratio"), PATIENCE).toBe("100%");
  await expect.poll(async () => parseFloat(await chartNow("Requests a second")), PATIENCE).toBeGreaterThan(0);
  expect(await card(page, "Requests a second").locator(".curve").first().getAttribute("d")).toMatch(/^M[\d., L]+$/);

  expect(await page.evaluate("document.activeElement.textContent")).toBe("Metrics");
  expect(new Set(seen.requests)).toEqual(new Set([`GET ${admin}`]));
  expect(await page.locator("form, button, input").count()).toBe(0);
  expect(seen.complaints).toEqual([]);
});

test("a URL full of markup stays text, and a long one fits a phone", async () => {
  const markup = `/><img/src=x/onerror=document.title='run'><script>document.title='run'</script>`;
  for (let count = 0; count < 64; count++) await Promise.all([get(markup), get(`/${"long".repeat(500)}`)]);
  await using seen = await visit(up.replica(0, "wiki").admin, { viewport: { width: 375, height: 700 } });
  await textOf(seen.page, "Top URLs").toContain(markup);
  await textOf(seen.page, "Top URLs").toContain("/longlong");
  expect(await seen.page.locator("main img, main script").count()).toBe(0);
  expect(await seen.page.title()).toBe("wiki-cache-0 · Spindrift");
  expect(await seen.page.evaluate("document.documentElement.scrollWidth")).toBe(375);
  expect(seen.complaints).toEqual([]);
});

/** WCAG 2's relative luminance of `rgb(…)`. */
function luminance(colour: string) {
  const [red, green, blue] = colour.match(/\d+/g).map((part) => ((Number(part) / 255 + 0.055) / 1.055) ** 2.4);
  return 0.2126 * red + 0.7152 * green + 0.0722 * blue;
}

test.each(["light", "dark"])("in the %s scheme, all text stands out from its card", async (colorScheme) => {
  await using seen = await visit(up.replica(0, "front").admin, { colorScheme });
  const styles = (selector: string, property: string) =>
    seen.page.$$eval(selector, (all, name) => all.map((one) => getComputedStyle(one)[name]), property);
  const ground = luminance((await styles("section", "backgroundColor"))[0]);
  expect(ground > 0.5).toBe(colorScheme === "light");
  const inks = new Set(await styles("main *", "color"));
  expect(inks.size).toBeGreaterThan(3);
  for (const ink of inks) {
    const [darker, lighter] = [luminance(ink), ground].toSorted((a, b) => a - b);
    expect((lighter + 0.05) / (darker + 0.05), ink).toBeGreaterThan(4.5);
  }
});

test("a Redirector's page shows its targets' health, and where clients went", async () => {
  const { admin, listeners } = up.replica(0, "front");
  for (let count = 0; count < 3; count++) await send(listeners.http, "/", { headers: { Host: "wiki.test" } });
  await using seen = await visit(admin);
  await textOf(seen.page, "Targets").toMatch(/open\s+up[^]*\s3\s+100%[^]*closed\s+down[^]*connection was refused/);
  expect(await seen.page.getByRole("alert").allInnerTexts()).toEqual([expect.stringContaining("closed is down")]);
  expect(seen.complaints).toEqual([]);
});

test("a home's page shows its remotes, and a remote's its link", async () => {
  const secretRef = { name: "link", key: "secret" };
  const remotes = ["tokyo", "paris"].map((name) => ({ name, secretRef }));
  const home = [
    secret("link", { secret: "s".repeat(32) }),
    cacheSite("home", { origins: [{ url: origin.url }], remotes }),
  ];
  await using sites = await startUp(home);
  const url = `http://${sites.replica().listeners.http}`;
  await sites.edit([...home, cacheSite("tokyo", { replicaOf: { name: "tokyo", url, secretRef } })]);

  await using atHome = await visit(sites.replica(0, "home").admin);
  await textOf(atHome.page, "Remotes").toMatch(/tokyo\s+Replica\s+up\s+\d+s ago\s+1[^]*paris\s+Replica\s+\w+\s+never/);
  await using atRemote = await visit(sites.replica(0, "tokyo").admin);
  await textOf(atRemote.page, "Home").toMatch(/\sup\s/);
  expect([...atHome.complaints, ...atRemote.complaints]).toEqual([]);
});

test("the page says when its replica has stopped answering, and recovers with it", async () => {
  const { admin, pid } = up.replica(0, "front");
  await using seen = await visit(admin);
  const shown = () => expect.poll(() => seen.page.locator("main").innerText(), PATIENCE);
  process.kill(pid, "SIGSTOP");
  try {
    await shown().toMatch(/does not answer\. These figures are from[^]*Targets/);
  } finally {
    process.kill(pid, "SIGCONT");
  }
  await shown().not.toContain("does not answer");
});

test("only the page's own modules are served", async () => {
  const statusOf = async (name: string) => (await send(up.replica().admin, `/page/${name}`)).status;
  expect([await statusOf("main.ts"), await statusOf("..%2Froutes.ts"), await statusOf("none.ts")]).toEqual([
    200, 404, 404,
  ]);
});
