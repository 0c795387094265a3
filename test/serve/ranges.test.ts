import { randomBytes } from "node:crypto";
import { buffer } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { formatContentRange, parseRange } from "../../sidecar/http/range.ts";
import { startOrigin } from "../harness/origin.ts";
import { startSite } from "../harness/site.ts";

const SLICE = 65_536;
const VIDEO = randomBytes(20 * SLICE + 100);

function serveFile(site, content, { headers = { ETag: '"v1"' }, ranges = true, validates = true } = {}) {
  site.origin.handle("/file", (request, response) => {
    const answer = { maxAge: 60, headers };
    if (validates && headers.ETag && request.headers["if-none-match"] === headers.ETag)
      return site.origin.respond(response, "", { ...answer, status: 304 });
    const isResumable = [undefined, headers.ETag].includes(request.headers["if-range"]);
    const choice = ranges && isResumable ? parseRange(request.headers.range, content.length) : "ignore";
    if (choice === "ignore") return site.origin.respond(response, content, answer);
    const range = choice === "unsatisfiable" ? undefined : choice[0];
    response.setHeader("Content-Range", formatContentRange({ range, length: content.length }));
    site.origin.respond(response, range ? content.subarray(range.first, range.last + 1) : "", {
      ...answer,
      status: range ? 206 : 416,
    });
  });
}

async function fileSite(content, options) {
  const site = await startSite({ policy: { sliceSize: SLICE } });
  serveFile(site, content, options);
  return site;
}

const rangesAsked = (site) => site.origin.requests.map(({ headers }) => headers.range);
const slice = (index) => `bytes=${index * SLICE}-${Math.min((index + 1) * SLICE, VIDEO.length) - 1}`;

async function expectRange(site, first, last, content = VIDEO) {
  const { status, headers, bytes } = await site.get("/file", { Range: `bytes=${first}-${last}` });
  expect([status, headers["content-range"]]).toEqual([206, `bytes ${first}-${last}/${content.length}`]);
  expect(bytes.equals(content.subarray(first, last + 1))).toBe(true);
}

test.each([
  [{ Range: "bytes=2-4" }, 206, "234"],
  [{ Range: "bytes=7-" }, 206, "789"],
  [{ Range: "bytes=-2" }, 206, "89"],
  [{ Range: "bytes=10-" }, 416, ""],
  [{ Range: "lines=1-2" }, 200, "0123456789"],
  [{ Range: "bytes=2-4", "If-Range": '"v1"' }, 206, "234"],
  [{ Range: "bytes=2-4", "If-Range": '"v0"' }, 200, "0123456789"],
])("%j is answered %i `%s`, on a miss and on a hit", async (headers, status, body) => {
  await using site = await fileSite(Buffer.from("0123456789"));
  expect(await site.get("/file", headers)).toMatchObject({ status, body });
  expect(await site.get("/file", headers)).toMatchObject({ status, body, cacheStatus: expect.stringContaining("hit") });
  expect((await site.get("/file")).body).toBe("0123456789");
});

test("several ranges come as multipart/byteranges", async () => {
  await using site = await fileSite(Buffer.from("0123456789"), { headers: { "Content-Type": "text/plain" } });
  const { status, headers, body } = await site.get("/file", { Range: "bytes=0-1,8-" });
  const boundary = headers["content-type"].replace("multipart/byteranges; boundary=", "");
  const part = (range, text) =>
    `\r\n--${boundary}\r\nContent-Type: text/plain\r\nContent-Range: bytes ${range}/10\r\n\r\n${text}`;
  expect([status, body]).toEqual([206, `${part("0-1", "01")}${part("8-9", "89")}\r\n--${boundary}--\r\n`]);
});

test("a seek needs only its slices, and each is fetched once", async () => {
  await using site = await fileSite(VIDEO);

  await Promise.all([1, 2, 3].map((i) => expectRange(site, 7 * SLICE + i, 7 * SLICE + 99)));
  await expectRange(site, 7 * SLICE + 500, 8 * SLICE + 5);
  await expectRange(site, VIDEO.length - 10, VIDEO.length - 1);
  expect(rangesAsked(site)).toEqual([slice(7), slice(8), slice(20)]);

  const wholes = await Promise.all([site.get("/file"), site.get("/file")]);
  expect(wholes.map(({ status, bytes }) => [status, bytes.equals(VIDEO)])).toEqual([
    [200, true],
    [200, true],
  ]);
  expect(site.origin.requests).toHaveLength(21);
});

test("a large object that is asked for whole is fetched once, and stored in slices", async () => {
  await using site = await startSite({ policy: { sliceSize: SLICE }, site: { store: { maxEntrySize: 2 * SLICE } } });
  serveFile(site, VIDEO);

  for (let round = 0; round < 2; round++) {
    const wholes = await Promise.all([site.get("/file"), site.get("/file")]);
    expect(wholes.map(({ bytes }) => bytes.equals(VIDEO))).toEqual([true, true]);
  }
  await expectRange(site, 3 * SLICE - 1, 5 * SLICE);
  expect(rangesAsked(site)).toEqual([undefined]);
});

test("an object larger than the whole store streams through it", async () => {
  await using site = await startSite({ policy: { sliceSize: SLICE }, site: { store: { memory: "512Ki" } } });
  serveFile(site, VIDEO);
  for (let round = 0; round < 2; round++) expect((await site.get("/file")).bytes.equals(VIDEO)).toBe(true);
});

test("an origin that ignores ranges still gives the right bytes", async () => {
  await using site = await fileSite(VIDEO, { ranges: false });
  await expectRange(site, 9 * SLICE + 1, 11 * SLICE + 1);
  await expectRange(site, 10 * SLICE, 10 * SLICE + 9);
  expect(site.origin.requests).toHaveLength(1);
});

test.each([0, 2])(
  "slice %i is right though a whole response stands at its start, on its way to a later one",
  async (index) => {
    await using site = await startSite({ policy: { sliceSize: SLICE } });
    const stalled = Promise.withResolvers<() => void>();
    site.origin.handle("/file", (_, response) => {
      response.writeHead(200, { ETag: '"v1"', "Cache-Control": "max-age=60", "Content-Length": VIDEO.length });
      if (site.origin.requests.length > 1) return response.end(VIDEO);
      response.flushHeaders();
      response.write(VIDEO.subarray(0, index * SLICE));
      stalled.resolve(() => response.end(VIDEO.subarray(index * SLICE)));
    });

    const late = expectRange(site, 9 * SLICE, 10 * SLICE - 1);
    const goOn = await stalled.promise;
    // Nothing shows when the proxy has read so far. With too short a wait the test passes, and proves less.
    await sleep(100);
    const early = expectRange(site, index * SLICE, (index + 1) * SLICE - 1);
    await Promise.race([early, sleep(100)]);
    goOn();
    await Promise.all([early, late]);
    expect((await site.get("/file")).bytes.equals(VIDEO)).toBe(true);
  },
);

test("a 304 renews every slice", async () => {
  await using site = await fileSite(VIDEO);
  await expectRange(site, 0, 3 * SLICE - 1);
  site.clock.advance(100);
  await expectRange(site, 0, 3 * SLICE - 1);
  expect(site.origin.requests.map(({ headers }) => headers["if-none-match"])).toEqual([
    undefined,
    undefined,
    undefined,
    '"v1"',
  ]);
});

test("slices of two versions are never joined", async () => {
  await using site = await fileSite(VIDEO);
  const remake = randomBytes(VIDEO.length);
  await expectRange(site, 0, 9);
  serveFile(site, remake, { headers: { ETag: '"v2"' } });

  await expect(site.open("/file").then(buffer)).rejects.toThrow(/aborted|ECONNRESET|hang up/);
  expect((await site.get("/file")).bytes.equals(remake)).toBe(true);
});

test("a change that shows before the first byte costs the client nothing", async () => {
  await using site = await fileSite(VIDEO);
  const remake = randomBytes(VIDEO.length + 1);
  await expectRange(site, 0, 9);
  serveFile(site, remake, { headers: { ETag: '"v2"' } });
  await expectRange(site, 5 * SLICE, 6 * SLICE + 9, remake);
  await expectRange(site, 0, 9, remake);
});

test("a purge takes the slices too, even if the entity tag stays the same", async () => {
  await using site = await fileSite(VIDEO);
  const remake = randomBytes(VIDEO.length);
  await site.get("/file");
  serveFile(site, remake);
  await site.purge("/file");
  expect((await site.get("/file")).bytes.equals(remake)).toBe(true);
});

test("with no strong validator, a range answers only what lies within it", async () => {
  await using site = await fileSite(VIDEO, { headers: { ETag: 'W/"v1"' } });
  await expectRange(site, 100, 199);
  site.origin.requests.length = 0;

  await expectRange(site, 100, 199);
  await expectRange(site, 150, 160);
  await expectRange(site, 150, 250);
  expect((await site.get("/file")).bytes.equals(VIDEO)).toBe(true);
  expect(rangesAsked(site)).toEqual(["bytes=150-250", undefined]);
});

test("a private file's ranges are the client's own", async () => {
  await using site = await fileSite(VIDEO, { headers: { ETag: '"v1"', "Cache-Control": "private" } });
  await expectRange(site, 100, 2 * SLICE);
  await expectRange(site, 100, 199);
  expect(rangesAsked(site).slice(1)).toEqual([`bytes=100-${2 * SLICE}`, "bytes=100-199"]);
});

test.each([
  ["private", { ETag: '"v2"', "Cache-Control": "private" }],
  ["weakly tagged", { ETag: 'W/"v2"' }],
])("a %s file that has changed is not resumed, whatever the range", async (_, headers) => {
  for (const Range of [slice(3), "bytes=-100", "bytes=100-199"]) {
    await using site = await fileSite(VIDEO, { headers });
    const { status, bytes } = await site.get("/file", { Range, "If-Range": '"v1"' });
    expect([status, bytes.equals(VIDEO)], Range).toEqual([200, true]);
  }
});

test.each([
  ["shortens long ranges", () => ({ most: 1000, etag: '"v1"' }), "bytes=5-9"],
  ["gives each response a new tag", (count) => ({ most: Infinity, etag: `"${count}"` }), "bytes=-10"],
])("an origin that %s answers its clients' own", async (_, habit, Range) => {
  await using site = await startSite({ policy: { sliceSize: SLICE, uncacheableFor: "1m" } });
  site.origin.handle("/file", (request, response) => {
    const { most, etag } = habit(site.origin.requests.length);
    const [{ first, last }] = parseRange(request.headers.range, VIDEO.length);
    const range = { first, last: Math.min(last, first + most - 1) };
    const headers = { ETag: etag, "Content-Range": formatContentRange({ range, length: VIDEO.length }) };
    site.origin.respond(response, VIDEO.subarray(first, range.last + 1), { status: 206, maxAge: 60, headers });
  });

  const [{ first, last }] = parseRange(Range, VIDEO.length);
  expect(await site.get("/file", { Range })).toMatchObject({
    status: 206,
    bytes: VIDEO.subarray(first, last + 1),
    cacheStatus: expect.stringContaining("detail=no-slices"),
  });
  site.origin.requests.length = 0;
  site.clock.advance(59);
  await expectRange(site, 100, 199);
  site.clock.advance(2);
  await expectRange(site, 100, 199);
  expect(rangesAsked(site).slice(0, 2)).toEqual(["bytes=100-199", slice(0)]);
});

test("an origin's error for one slice costs no other", async () => {
  await using site = await fileSite(VIDEO);
  await expectRange(site, 0, 9);
  site.origin.answer("/file", "oops", { status: 500 });
  expect((await site.get("/file", { Range: slice(1) })).cacheStatus).toContain("detail=slice-failed");
  await expectRange(site, 0, 9);
  expect(rangesAsked(site)).toEqual([slice(0), slice(1)]);
});

test("a whole response that nobody reads does not keep the last connection from a slice", async () => {
  await using origin = await startOrigin();
  const origins = [{ url: origin.url, connections: { max: 1 } }];
  await using site = await startSite({ origin, policy: { sliceSize: SLICE }, site: { origins } });
  const film = Buffer.concat([VIDEO, VIDEO]);
  // A validation of this file is answered with all of it, of which the first slice is stored already.
  serveFile(site, film, { validates: false });
  await expectRange(site, 0, 9, film);
  site.clock.advance(120);
  expect((await site.get("/file")).bytes.equals(film)).toBe(true);
});

test("seeks take turns at the last connection to an origin that ignores ranges", async () => {
  await using origin = await startOrigin();
  const origins = [{ url: origin.url, connections: { max: 1 } }];
  await using site = await startSite({ origin, policy: { sliceSize: SLICE }, site: { origins } });
  const film = Buffer.concat([VIDEO, VIDEO]);
  serveFile(site, film);
  await expectRange(site, 0, 9, film);
  origin.handle("/file", async (_, response) => {
    await sleep(200);
    origin.respond(response, film, { maxAge: 60, headers: { ETag: '"v1"' } });
  });
  await Promise.all([9, 6, 3].map((index) => expectRange(site, index * SLICE, index * SLICE + 9, film)));
});

test("a slow seek does not end a whole response that another client is reading", async () => {
  await using site = await startSite({ policy: { sliceSize: SLICE } });
  site.origin.handle("/file", async (request, response) => {
    const headers = { ETag: '"v1"', "Cache-Control": "max-age=60" };
    if (request.headers.range) {
      const [range] = parseRange(request.headers.range, VIDEO.length);
      if (range.first === 20 * SLICE) await sleep(1200);
      response.writeHead(206, { ...headers, "Content-Range": formatContentRange({ range, length: VIDEO.length }) });
      return response.end(VIDEO.subarray(range.first, range.last + 1));
    }
    response.writeHead(200, { ...headers, "Content-Length": VIDEO.length });
    for (let at = 0; at < VIDEO.length; at += SLICE) {
      response.write(VIDEO.subarray(at, at + SLICE));
      await sleep(100);
    }
    response.end();
  });
  const whole = buffer(await site.open("/file"));
  await expectRange(site, 20 * SLICE, 20 * SLICE + 9);
  expect((await whole).equals(VIDEO)).toBe(true);
  expect(rangesAsked(site)).toEqual([undefined, slice(20)]);
});

test.each([5000, -5000])(
  "a file that changes by %i bytes, with no new validator or length, is not mixed",
  async (by) => {
    await using site = await fileSite(VIDEO);
    await expectRange(site, 0, 9);
    const remake = randomBytes(VIDEO.length + by);
    site.origin.handle("/file", (_, response) => {
      response.writeHead(200, { ETag: '"v1"', "Cache-Control": "max-age=60" }).write(remake);
      response.end();
    });
    await expect(site.open("/file").then(buffer)).rejects.toThrow(/aborted|ECONNRESET|hang up/);
    expect((await site.get("/file")).bytes.equals(remake)).toBe(true);
  },
);

test("after a purge, no slice is cut from a whole response that began before it", async () => {
  await using site = await startSite({ policy: { sliceSize: 16 * SLICE } });
  const film = randomBytes(400 * SLICE);
  const remake = randomBytes(film.length);
  serveFile(site, film);
  const paused = await site.open("/file");
  // Nothing shows when the paused client's buffers are full. With too short a wait the test proves less.
  await sleep(300);
  serveFile(site, remake);
  await site.purge("/file");
  await expectRange(site, 0, film.length - 1, remake);
  paused.destroy();
});

test("after a purge, nobody joins the fill of a slice that began before it", async () => {
  await using site = await fileSite(VIDEO);
  const remake = randomBytes(VIDEO.length);
  await expectRange(site, 0, 9);
  const held = site.origin.hold("/file");
  const before = expectRange(site, SLICE, SLICE + 9);
  await held.arrived;
  serveFile(site, remake);
  await site.purge("/file");
  await expectRange(site, 0, 9, remake);

  const after = expectRange(site, SLICE, SLICE + 9, remake);
  await Promise.race([after, sleep(100)]);
  const contentRange = formatContentRange({ range: { first: SLICE, last: 2 * SLICE - 1 }, length: VIDEO.length });
  const headers = { ETag: '"v1"', "Content-Range": contentRange };
  held.answer(VIDEO.subarray(SLICE, 2 * SLICE), { status: 206, maxAge: 60, headers });
  await Promise.all([before, after]);
});

test("a download that a purge overtakes goes on from its own response", async () => {
  await using site = await startSite({ policy: { sliceSize: SLICE } });
  const film = randomBytes(400 * SLICE);
  serveFile(site, film);
  const paused = await site.open("/file");
  serveFile(site, randomBytes(film.length), { headers: { ETag: '"v2"' } });
  await site.purge("/file");
  expect((await buffer(paused)).equals(film)).toBe(true);
});

test.each([
  ["RoundRobin", {}, "broken off"],
  ["UrlHash", {}, "whole"],
  ["RoundRobin", { backup: true }, "whole"],
])("with %s and %j, a download from origins whose tags differ is %s", async (balance, second, expected) => {
  await using origin = await startOrigin();
  await using other = await startOrigin();
  const origins = [{ url: origin.url }, { url: other.url, ...second }];
  await using site = await startSite({ origin, policy: { sliceSize: SLICE }, site: { origins, balance } });
  serveFile(site, VIDEO);
  serveFile({ origin: other }, VIDEO, { headers: { ETag: '"other"' } });
  const outcome = await site
    .open("/file", { Range: "bytes=0-" })
    .then(buffer)
    .then(
      (bytes) => bytes.equals(VIDEO) && "whole",
      () => "broken off",
    );
  expect(outcome).toBe(expected);
});
