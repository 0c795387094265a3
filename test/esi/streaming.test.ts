import { once } from "node:events";
import { createGunzip } from "node:zlib";
import { expect, test } from "vitest";
import { counts, include, MARKED, startEsi, template } from "./rig.ts";
import { until } from "../harness/until.ts";

const AT_ONCE = { esi: { streamAfter: 0 } };

function watch(stream) {
  const seen = { text: "", ended: once(stream, "end") };
  seen.ended.catch(() => {});
  stream.on("data", (chunk) => (seen.text += chunk));
  return seen;
}

test.each(["identity", "gzip"])(
  "fragments are asked for together and sent in order as they come, in %s",
  async (coding) => {
    await using site = await startEsi(AT_ONCE);
    template(site.origin, "/page", `a${include("/one")}b${include("/two")}c`, { headers: { etag: '"t"' } });
    const [one, two] = [site.origin.hold("/one"), site.origin.hold("/two")];
    const page = await site.open("/page", { "accept-encoding": coding, range: "bytes=0-1" });
    const seen = watch(coding === "gzip" ? page.pipe(createGunzip()) : page);
    expect([page.statusCode, page.headers["cache-control"]]).toEqual([200, "private, no-store"]);
    expect([page.headers.etag, page.headers["content-length"]]).toEqual([undefined, undefined]);

    await Promise.all([one.arrived, two.arrived, until(() => seen.text === "a")]);
    two.answer("2", { maxAge: 60 });
    one.answer("1", { maxAge: 60 });
    await seen.ended;
    expect(seen.text).toBe("a1b2c");
    expect(await counts(site, "spindrift_esi_pages_total")).toEqual({ streamed: 1 });
  },
);

test("a template is assembled while it arrives, and read on while a fragment is awaited", async () => {
  await using site = await startEsi(AT_ONCE);
  const [held, one, two] = ["/page", "/one", "/two"].map(site.origin.hold);
  const opening = site.open("/page");
  await held.arrived;
  held.begin({ maxAge: 60, headers: MARKED });
  held.write(`a${include("/one")}<esi:incl`);
  const seen = watch(await opening);
  await one.arrived;
  held.write('ude src="/two"/>');
  await two.arrived;
  one.answer("1");
  two.answer("2");
  await until(() => seen.text === "a12");
  held.end("z");
  await seen.ended;
  expect(seen.text).toBe("a12z");
});

test("a page that fails once it has begun is cut off, so that nobody takes it for whole", async () => {
  await using site = await startEsi(AT_ONCE);
  const part = site.origin.hold("/part");
  const seen = watch(await site.open("/page"));
  await part.arrived;
  part.answer("no", { status: 500 });
  await expect(seen.ended).rejects.toThrow("aborted");
  expect(seen.text).not.toContain("]");
});

test.each([0, "never"])(
  "with streamAfter %s, a client that leaves ends its own fragment's request",
  async (streamAfter) => {
    await using site = await startEsi({ esi: { streamAfter }, policy: { strategy: "PureProxy" } });
    const part = site.origin.hold("/part");
    const leaving = new AbortController();
    site.request("/page", { signal: leaving.signal }).catch(() => {});
    const { socket } = await part.arrived;
    leaving.abort();
    await once(socket, "close");
    expect(site.origin.count("/part")).toBe(1);
  },
);

test("a large page is streamed at its client's pace, and gives its memory back", async () => {
  await using site = await startEsi();
  const [count, large] = [60, Buffer.alloc(1024 * 1024, "x")];
  site.origin.answer("/part", large, { maxAge: 60 });
  await site.get("/part");
  template(site.origin, "/page", include("/part").repeat(count));
  const included = async () => (await counts(site, "spindrift_esi_fragments_total")).included;

  const page = await site.open("/page");
  // Whole pages for another client show that the site has had the time to run ahead.
  template(site.origin, "/other", "other");
  for (let turn = 0; turn < 30; turn++) await site.get("/other");
  expect(await included()).toBeLessThan(count / 2);

  let bytes = 0;
  for await (const chunk of page) bytes += chunk.length;
  expect([bytes, await included()]).toEqual([count * large.length, count]);
  const held = () => site.role.status().store.memory.bytesByUse;
  await until(() => held().pinned + held().fills === 0);
});
