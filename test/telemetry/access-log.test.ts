import { Writable } from "node:stream";
import { expect, test } from "vitest";
import { LogSink } from "../../sidecar/telemetry/log-sink.ts";
import { TestClock, testContext } from "../harness/context.ts";
import { AUTHENTICATE, basic, from, htpasswdLine, sendRaw, startFilteredSite, usersSecret } from "../filters/rig.ts";

const BROWSER_HEADERS = {
  ...from("192.0.2.1"),
  Host: "a.test",
  Referer: "https://me:secret@b.test/?secret",
  "User-Agent": "Fox/1",
};

/** A miss that takes 1.5 s, a hit and a refusal, on 2 February 2030. */
async function threeRecords(accessLog?: object) {
  const clock = new TestClock();
  clock.advance((Date.UTC(2030, 1, 2, 3, 4, 5) - clock.nowMs()) / 1000);
  const secrets = usersSecret(htpasswdLine("zoë b", "secret"));
  await using site = await startFilteredSite({ accessLog, access: [AUTHENTICATE] }, { clock, secrets });
  const headers = { ...BROWSER_HEADERS, ...basic("zoë b", "secret") };
  const held = site.origin.hold("/doc");
  const first = site.get("/doc?secret", headers);
  await held.arrived;
  clock.advance(1.5);
  held.answer("hello", { maxAge: 60, headers: { "Content-Type": "text/html; charset=utf-8" } });
  await first;
  await site.get("/doc?secret", headers);
  await site.get("/doc", { ...from("2001:db8::1"), Host: "a.test" });
  await site.stop();
  return site.accessLines;
}

test("Json is the default", async () => {
  const [miss, hit, refusal] = (await threeRecords()).map((line) => JSON.parse(line));
  expect(miss).toEqual({
    time: "2030-02-02T03:04:06.500Z",
    client: "192.0.2.1",
    method: "GET",
    scheme: "http",
    host: "a.test",
    target: "/doc",
    protocol: "HTTP/1.1",
    listener: "http",
    user: "zoë b",
    referer: "https://b.test/",
    userAgent: "Fox/1",
    result: "miss",
    reason: "cold",
    status: 200,
    bytes: 5,
    durationMs: 1500,
  });
  expect(hit).toEqual({ ...miss, result: "hit", reason: undefined, durationMs: 0 });
  expect(refusal).toMatchObject({ status: 401, result: "refused", reason: "credentials-missing" });
});

test("Combined", async () => {
  expect(await threeRecords({ format: "Combined" })).toEqual([
    '192.0.2.1 - zo%C3%AB%20b [02/Feb/2030:03:04:06 +0000] "GET /doc HTTP/1.1" 200 5 "https://b.test/" "Fox/1" MISS',
    '192.0.2.1 - zo%C3%AB%20b [02/Feb/2030:03:04:06 +0000] "GET /doc HTTP/1.1" 200 5 "https://b.test/" "Fox/1" HIT',
    '2001:db8::1 - - [02/Feb/2030:03:04:06 +0000] "GET /doc HTTP/1.1" 401 34 "-" "-" REFUSED',
  ]);
});

test("Squid, with queries", async () => {
  expect(await threeRecords({ format: "Squid", includeQuery: true })).toEqual([
    "1896231846.500   1500 192.0.2.1 TCP_MISS/200 5 GET http://a.test/doc?secret zo%C3%AB%20b HIER_DIRECT/- text/html",
    "1896231846.500      0 192.0.2.1 TCP_HIT/200 5 GET http://a.test/doc?secret zo%C3%AB%20b HIER_NONE/- text/html",
    "1896231846.500      0 2001:db8::1 TCP_DENIED/401 34 GET http://a.test/doc - HIER_NONE/- text/plain",
  ]);
});

test("None", async () => {
  expect(await threeRecords({ format: "None" })).toEqual([]);
});

test.each([
  ["Json", String.raw`"target":"/\"\\x"`, String.raw`"userAgent":"\" \t\u00E9\uFFFD\u2028"`],
  ["Combined", String.raw`"GET /\x22\x5Cx HTTP/1.1"`, String.raw`"\x22 \x09\xC3\xA9\x9B\xE2\x80\xA8"`],
  ["Squid", " http://a.test/%22%5Cx ", " a%22%20b"],
])("a client's text stays text in %s, and is cut short", async (format, ...parts) => {
  await using site = await startFilteredSite({ accessLog: { format } });
  site.origin.answer('/"\\x', "", { headers: { "Content-Type": 'a" b' } });
  await sendRaw(site.address, 'GET /"\\x HTTP/1.1', "Host: a.test", 'User-Agent: " \t\xc3\xa9\x9b\xe2\x80\xa8');
  await site.get(`/${"u".repeat(9000)}`, { "User-Agent": "a".repeat(9000), Referer: "r".repeat(9000) });
  const [odd, long] = await site.logged(2);
  for (const part of parts) expect(odd).toContain(part);
  expect(odd).toMatch(/^[ -~]+$/);
  expect(long.length).toBeLessThan(4000);
});

test("requests that cannot be read, and clients that leave, are logged too", async () => {
  await using site = await startFilteredSite();
  await sendRaw(site.address, "not HTTP");
  await sendRaw(site.address, "GET /page?secret HTTP/1.1", "X-Forwarded-For: 192.0.2.1");
  const held = site.origin.hold("/slow");
  const leaving = new AbortController();
  const gone = site.request("/slow", { signal: leaving.signal }).catch(() => {});
  await held.arrived;
  leaving.abort();
  await gone;
  expect((await site.logged(3)).map((line) => JSON.parse(line))).toMatchObject([
    { status: 400, reason: "malformed", client: "127.0.0.1" },
    { status: 400, reason: "bad-host", client: "192.0.2.1", target: "/page" },
    { status: 499, result: "abandoned", aborted: true },
  ]);
  expect(site.logs.filter(({ level }) => level >= 50)).toEqual([]);
});

test("a reader that stalls costs records, not memory, and gets them again when it returns", async () => {
  await using context = testContext();
  let writes = 0;
  const stream = new Writable({ write: (_chunk, _encoding, done) => done(void writes++) });
  const sink = new LogSink(stream, context.log);
  stream.cork();
  for (let i = 0; i < 10_000; i++) if (sink.hasRoom()) sink.add(`${"x".repeat(1023)}\n`);
  expect([stream.writableLength, sink.dropped]).toEqual([4096 * 1024, 10_000 - 4096]);
  expect(context.logs).toHaveLength(1);
  await new Promise((resolve) => stream.end(resolve));
  expect([writes, sink.hasRoom()]).toEqual([128, true]);
});
