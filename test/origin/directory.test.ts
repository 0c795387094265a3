import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { bytesOf, OK, PATIENTLY, startRawOrigin, startUpstream } from "./rig.ts";

const MODIFIED = "Wed, 01 Jan 2020 00:00:00 GMT";
const EARLIER = "Tue, 31 Dec 2019 23:59:59 GMT";

/** Serves `www` in a new folder, in which `files` are placed relative to it. */
async function serve(files, settings = {}) {
  const base = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), "spindrift-files-")));
  const at = (name) => join(base, "www", name);
  function write(name, content) {
    fs.mkdirSync(dirname(at(name)), { recursive: true });
    fs.writeFileSync(at(name), content);
    fs.utimesSync(at(name), new Date(MODIFIED), new Date(MODIFIED));
  }
  fs.mkdirSync(at(""));
  for (const [name, content] of Object.entries(files)) write(name, content);
  const site = await startUpstream({ origins: [{ directory: at(""), ...settings }] });
  return {
    ...site,
    at,
    write,
    link: (name, target) => fs.symlinkSync(target, at(name)),
    status: async (target, headers = {}) => (await site.fetch(target, { headers })).status,
    header: async (target, name) => (await site.fetch(target, { method: "HEAD" })).headers.get(name),
    async [Symbol.asyncDispose]() {
      await site[Symbol.asyncDispose]();
      fs.rmSync(base, { recursive: true });
    },
  };
}

test("a file comes with its validators and a lifetime, and HEAD with no body", async () => {
  await using site = await serve({ "a b/café.css": "p{}" });
  const response = await site.fetch("/a%20b/caf%C3%A9.css?v=1");
  expect(response).toMatchObject({ status: 200, body: Buffer.from("p{}"), length: 3 });
  expect(response.headers.text.split("\r\n")).toEqual([
    expect.stringMatching(/^ETag: "[\w-]{22}"$/),
    `Last-Modified: ${MODIFIED}`,
    "Cache-Control: max-age=60",
    "Content-Type: text/css; charset=utf-8",
    "X-Content-Type-Options: nosniff",
    "Accept-Ranges: bytes",
    `Date: ${site.clock.date()}`,
    "",
  ]);
  const head = await site.fetch("/a%20b/caf\xc3\xa9.css", { method: "HEAD", headers: { Range: "bytes=0-0" } });
  expect(head).toMatchObject({ status: 200, text: "", length: 3, headers: { text: response.headers.text } });
  const refusal = await site.fetch("/a%20b/caf%C3%A9.css", { method: "DELETE" });
  expect([refusal.status, refusal.headers.get("allow")]).toEqual([405, "GET, HEAD"]);
});

test.each([
  ["app.MJS", "text/javascript; charset=utf-8"],
  ["a.wasm", "application/wasm"],
  ["html", "application/octet-stream"],
  ["a.unheard-of", "application/octet-stream"],
])("%s is %s", async (name, type) => {
  await using site = await serve({ [name]: "" });
  expect(await site.header(`/${name}`, "content-type")).toBe(type);
});

test("a folder is its first index file, and is never listed", async () => {
  const files = { "index.html": "old", "home.txt": "home", "a/index.htm": "a", "b/file": "" };
  await using site = await serve(files, { index: ["home.txt", "index.htm"], cacheControl: "no-cache" });
  expect([await site.text("/"), await site.text("/a/")]).toEqual(["home", "a"]);
  expect([await site.status("/b/"), await site.status("/home.txt/")]).toEqual([404, 404]);
  expect(await site.header("/", "cache-control")).toBe("no-cache");
});

test.each([
  ["/example.org?a=/b", "/example.org/?a=/b"],
  ["//example.org", "/example.org/"],
  ["/%0d%0aX:%201", "/%0D%0AX%3A%201/"],
])("the folder at %s redirects to %s", async (target, location) => {
  await using site = await serve({ "example.org/index.html": "", "\r\nX: 1/index.html": "" });
  expect([await site.status(target), await site.header(target, "location")]).toEqual([301, location]);
});

test("conditions are evaluated in the order of RFC 9110", async () => {
  await using site = await serve({ file: "0123456789" });
  const etag = await site.header("/file", "etag");
  const Range = "bytes=0-1";
  for (const [headers, status] of [
    [{ "If-None-Match": `"x", W/${etag}` }, 304],
    [{ "If-None-Match": "*", Range }, 304],
    [{ "If-None-Match": '"x"', "If-Modified-Since": MODIFIED }, 200],
    [{ "If-Modified-Since": MODIFIED }, 304],
    [{ "If-Modified-Since": EARLIER }, 200],
    [{ "If-Modified-Since": "2999" }, 200],
    [{ "If-Match": `W/${etag}`, "If-None-Match": etag }, 412],
    [{ "If-Match": etag, "If-Unmodified-Since": EARLIER }, 200],
    [{ "If-Match": "*" }, 200],
    [{ "If-Unmodified-Since": EARLIER }, 412],
    [{ "If-Unmodified-Since": MODIFIED }, 200],
    [{ Range, "If-Range": etag }, 206],
    [{ Range, "If-Range": `W/${etag}` }, 200],
    [{ Range, "If-Range": MODIFIED }, 206],
    [{ Range: "bytes=99-", "If-Range": EARLIER }, 200],
  ]) {
    expect(await site.status("/file", headers), JSON.stringify(headers)).toBe(status);
  }
});

test.each([10, 200_000])("a file of %i bytes is served in ranges", async (size) => {
  const content = randomBytes(size);
  await using site = await serve({ file: content });
  for (const [Range, status, contentRange, bytes] of [
    ["bytes=2-", 206, `bytes 2-${size - 1}/${size}`, content.subarray(2)],
    ["bytes=-3", 206, `bytes ${size - 3}-${size - 1}/${size}`, content.subarray(-3)],
    ["bytes=0-1,5-6", 200, undefined, content],
    [`bytes=${size}-`, 416, `bytes */${size}`, Buffer.from("Range Not Satisfiable\n")],
  ]) {
    const response = await site.open("/file", { headers: { Range } });
    expect(response).toMatchObject({ status, length: bytes.length });
    expect([response.headers.get("content-range"), bytes.equals(await bytesOf(response))]).toEqual([
      contentRange,
      true,
    ]);
  }
});

test.each([10, 200_000])("the ETag of %i bytes follows the content, not the file's times", async (size) => {
  await using one = await serve({ file: "a".repeat(size) });
  await using other = await serve({ file: "a".repeat(size) });
  fs.utimesSync(other.at("file"), 1, 1);
  const etag = await one.header("/file", "etag");
  expect(await other.header("/file", "etag")).toBe(etag);
  one.write("file", "b".repeat(size));
  expect(await one.header("/file", "etag")).not.toBe(etag);
});

test("a huge file is tagged without being read, and its end can be sought", async () => {
  await using site = await serve({ video: "" });
  fs.truncateSync(site.at("video"), 2 ** 40);
  const etag = await site.header("/video", "etag");
  const response = await site.fetch("/video", { headers: { Range: "bytes=-2", "If-Range": etag } });
  expect(response).toMatchObject({ status: 206, text: "\0\0" });
  fs.utimesSync(site.at("video"), 1, 1);
  expect(await site.header("/video", "etag")).not.toBe(etag);
});

test("Last-Modified is never ahead, and is no strong validator in its own second", async () => {
  await using site = await serve({ file: "abc" });
  fs.utimesSync(site.at("file"), new Date("2100-01-01"), new Date("2100-01-01"));
  expect(await site.header("/file", "last-modified")).toBe(site.clock.date());
  expect(await site.status("/file", { Range: "bytes=0-0", "If-Range": site.clock.date() })).toBe(200);
});

describe("a file that is being sent", () => {
  const SIZE = 1_000_000;

  test.each([
    ["shortened", (path) => fs.truncateSync(path, SIZE / 2)],
    ["overwritten", (path) => fs.writeFileSync(path, "b".repeat(SIZE))],
  ])("fails if it is %s", async (_name, change) => {
    await using site = await serve({ file: "a".repeat(SIZE) });
    const response = await site.open("/file");
    change(site.at("file"));
    await expect(bytesOf(response)).rejects.toMatchObject({ reason: "origin-cut-short" });
  });

  test("stays whole if it is replaced", async () => {
    await using site = await serve({ file: "a".repeat(SIZE), next: "b" });
    const response = await site.open("/file");
    fs.renameSync(site.at("next"), site.at("file"));
    expect(String(await bytesOf(response)) === "a".repeat(SIZE)).toBe(true);
  });

  test.runIf(process.platform === "linux")("is closed, however its response ends", async () => {
    await using site = await serve({ file: "a".repeat(SIZE) });
    const holders = () =>
      fs.readdirSync("/proc/self/fd").filter((fd) => {
        return fs.statSync(`/proc/self/fd/${fd}`, { throwIfNoEntry: false })?.ino === fs.statSync(site.at("file")).ino;
      });
    for (const headers of [{}, { "If-None-Match": "*" }, { Range: "bytes=-0" }]) await site.status("/file", headers);
    const { body } = await site.open("/file");
    expect(holders()).not.toEqual([]);
    body.destroy();
    await expect.poll(holders, PATIENTLY).toEqual([]);
  });
});

test("nothing hidden, special or outside the root is served", async () => {
  const hidden = { "../secret": "", "../www-old/secret": "", ".env": "", "a/.git/HEAD": "", "a/.well-known/x": "" };
  await using site = await serve({ ...hidden, ".well-known/security.txt": "", ".well-known/.x": "", "a/page": "" });
  site.link("out", "../secret");
  site.link("up", "..");
  site.link("sibling", "../www-old/secret");
  site.link("index.html", site.at("../secret"));
  site.link("circle", "circle");
  site.link("in", "a/page");
  execFileSync("mkfifo", [site.at("pipe")]);
  const targets = `/../secret /%2e%2e/secret /a/..%2f..%2fsecret /a%2fpage /..%5csecret /.well-known/../../secret /a/page%00
    /%c0%ae%c0%ae/secret /% /.env /%2eenv /a/.git/HEAD /a/.well-known/x /.well-known/.x /out /up /up/secret /sibling /
    /circle /pipe /a/page/x /${"x".repeat(5000)}`;
  for (const target of targets.split(/\s+/)) expect(await site.status(target), target).toBe(404);
  for (const target of ["/in", "/.well-known/security.txt"]) expect(await site.status(target), target).toBe(200);
});

test("a ConfigMap's volume is followed through an update, without the times that differ from pod to pod", async () => {
  const [before, after] = ["..2025_01_02_03_04_05.123", "..2025_01_02_03_09_05.456"];
  await using site = await serve({ [`${before}/index.html`]: "one", [`${after}/index.html`]: "two" });
  site.link("..data", before);
  site.link("index.html", "..data/index.html");
  expect([await site.text("/"), await site.header("/", "last-modified")]).toEqual(["one", undefined]);
  expect(await site.status("/..data/index.html")).toBe(404);
  site.link("..data_tmp", after);
  fs.renameSync(site.at("..data_tmp"), site.at("..data"));
  fs.rmSync(site.at(before), { recursive: true });
  expect(await site.text("/")).toBe("two");
});

test("a folder that is missing is refused, and one that vanishes is a failure rather than a 404", async () => {
  await using site = await serve({ file: "" });
  await using backup = await startRawOrigin(OK);
  const refusal = (name) => site.edit({ origins: [{ directory: site.at(name) }] }).catch((error) => error.message);
  expect(await refusal("nope")).toContain(
    `spec.origins[0].directory is ${site.at("nope")}, which does not exist; create it`,
  );
  expect(await refusal("file")).toContain("which is a file");

  fs.rmSync(site.at(""), { recursive: true });
  const problem = await site.problem("/file");
  expect(problem).toMatchObject({ status: 502, reason: "origin-unreadable" });
  expect(JSON.stringify(problem)).not.toContain("www");
  await site.edit({ origins: [{ directory: site.at("") }, { url: backup.url, backup: true }] });
  expect(await site.text("/file")).toBe("ok");
});
