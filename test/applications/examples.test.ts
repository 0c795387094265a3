import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { describe, expect, test } from "vitest";
import { startSite } from "../harness/site.ts";
import { freePort, startProgram } from "../origin/program.ts";
import { readExample } from "./example.ts";

describe("the WordPress example", () => {
  /** Behind it is an origin that, like WordPress, states no lifetime and no Vary. */
  async function startBlog() {
    const site = await startSite({ policy: readExample("wordpress").policy.spec });
    let made = 0;
    for (const path of ["/post/", "/wp-login.php", "/wp-admin/"]) {
      site.origin.handle(path, ({ headers }, response) => response.end(`${++made} for ${headers.cookie ?? "anyone"}`));
    }
    const page = async (target, Cookie?) => (await site.get(target, Cookie && { Cookie })).body;
    return { ...site, page };
  }

  test("shares a page for an hour, whatever trackers add, or until the plugin purges it", async () => {
    await using blog = await startBlog();
    expect(await blog.page("/post/", "_ga=1")).toBe("1 for anyone");
    blog.clock.advance(3599);
    expect(await blog.page("/post/?utm_source=x", "_ga=2")).toBe("1 for anyone");
    blog.clock.advance(2);
    expect(await blog.page("/post/")).toBe("2 for anyone");
    await blog.purge("/post/", { "X-Purge-Method": "default" });
    expect(await blog.page("/post/")).toBe("3 for anyone");
    await blog.purge("/.*", { "X-Purge-Method": "regex" });
    expect(await blog.page("/post/")).toBe("4 for anyone");
  });

  test.each(["wordpress_logged_in_ab=1", "wp-postpass_ab=1", "comment_author_ab=1", "woocommerce_cart_hash=1"])(
    "keeps the page of a visitor with %s apart",
    async (cookie) => {
      await using blog = await startBlog();
      const pages = [];
      for (const sent of [cookie, undefined, cookie, undefined]) pages.push(await blog.page("/post/", sent));
      expect(pages).toEqual([`1 for ${cookie}`, "2 for anyone", `3 for ${cookie}`, "2 for anyone"]);
    },
  );

  test.each(["/wp-login.php", "/wp-admin/"])("passes %s with its cookies", async (path) => {
    await using blog = await startBlog();
    await blog.page(path, "wordpress_test_cookie=1");
    expect(await blog.page(path, "wordpress_test_cookie=1")).toBe("2 for wordpress_test_cookie=1");
  });
});

test("the app of the same-pod example passes its probe once it runs, and is cached", async () => {
  const { spec } = readExample("same-pod").site;
  const [{ command, startupProbe }] = spec.podTemplate.spec.initContainers;
  const port = await freePort();
  const env = { PORT: String(port) };
  const probe = () => promisify(execFile)(process.execPath, startupProbe.exec.command.slice(1), { env });
  await expect(probe()).rejects.toThrow("ECONNREFUSED");
  await using _app = await startProgram(process.execPath, command.slice(1), { port, env });
  await probe();

  await using site = await startSite({ site: { origins: [{ url: `http://127.0.0.1:${port}` }], purge: spec.purge } });
  const [first, second] = [await site.get("/"), await site.get("/")];
  expect(first.body).toMatch(/^Made at /);
  expect(second).toMatchObject({ body: first.body, cacheStatus: expect.stringContaining("hit") });
  expect((await site.purge("/")).status).toBe(200);
});
