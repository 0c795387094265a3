import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { request } from "node:http";
import { buffer } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { startSites } from "../harness/sites.ts";
import { until } from "../harness/until.ts";

test("the origin sees one fill, however many replicas the sites have", async () => {
  await using sites = await startSites({ home: { replicas: 2 }, remotes: { tokyo: { replicas: 2 }, oslo: {} } });
  const replicas = [sites.remotes.tokyo, sites.remotes.oslo, sites.home].flatMap((site) => site.replicas);
  for (const target of ["/a", "/b", "/c", "/d"]) {
    sites.origin.answer(target, target, { maxAge: 60 });
    for (const replica of replicas) expect((await replica.get(target)).body).toBe(target);
    expect(sites.origin.count(target)).toBe(1);
  }
});

test("a copy lives no longer for having passed through the home", async () => {
  await using sites = await startSites({ home: { policy: { strategy: "Ttl", ttl: "6s" } } });
  const { home, remote, origin, clock } = sites;
  origin.answer("/page", "old");
  await home.get("/page");
  clock.advance(4);
  origin.answer("/page", "new");
  expect((await remote.get("/page")).body).toBe("old");
  expect((await remote.get("/page")).headers).toMatchObject({ age: "4", "cache-status": "spindrift; hit; ttl=2" });
  clock.advance(2);
  expect((await remote.get("/page")).body).toBe("new");
});

test("a stale copy is renewed from the home's, with no body and no request to the origin", async () => {
  await using sites = await startSites();
  const { home, remote, origin, clock } = sites;
  origin.answer("/page", "page", { maxAge: 2, headers: { ETag: '"1"' } });
  await remote.get("/page");
  clock.advance(3);
  await home.get("/page");
  const renewed = await remote.get("/page");
  expect([renewed.body, origin.count("/page")]).toEqual(["page", 2]);
  expect(renewed.cacheStatus).toContain("fwd-status=304");
  expect((await remote.get("/page")).cacheStatus).toContain("hit");
});

test("the origin's directives for the CDN reach the remote, and no client", async () => {
  await using sites = await startSites();
  const { remote, origin } = sites;
  const headers = { "Surrogate-Key": "news", "Surrogate-Control": "max-age=60", "Cache-Control": "no-cache" };
  origin.answer("/page", "old", { headers });
  expect(Object.keys((await remote.get("/page")).headers).join()).not.toContain("surrogate");
  expect((await remote.get("/page")).cacheStatus).toContain("hit");
  origin.answer("/page", "new", { headers });
  await remote.purge("/", { "Surrogate-Key": "news" });
  expect((await remote.get("/page")).body).toBe("new");
});

test("the origin sees the true client, whatever it claims", async () => {
  await using sites = await startSites();
  const options = { localAddress: "127.0.0.1", headers: { "X-Forwarded-For": "192.0.2.7" } };
  await sites.remote.request("/claimed", options);
  await sites.remote.edit({ site: { trustedProxies: ["127.0.0.1"] } });
  await sites.remote.request("/fill", options);
  await sites.remote.request("/pass", { ...options, method: "POST" });
  expect(sites.origin.requests.map(({ headers }) => [headers["x-forwarded-for"], headers.host])).toEqual([
    ["127.0.0.1", "site.test"],
    ["192.0.2.7", "site.test"],
    ["192.0.2.7", "site.test"],
  ]);
});

test.each([
  ["private", { "Cache-Control": "private, max-age=60" }, {}],
  ["a cookie", { "Cache-Control": "max-age=60", "Set-Cookie": "id=1" }, {}],
  ["credentials", { "Cache-Control": "max-age=60" }, { authorization: "Bearer ann" }],
  ["a session", { "Cache-Control": "max-age=60" }, { cookie: "wiki_session=ann" }],
])("a response with %s reaches no other client at either site", async (_name, headers, sent) => {
  await using sites = await startSites({ home: { policy: { strategy: "Ttl", bypassCookies: ["*_session"] } } });
  const held = sites.origin.hold("/me");
  const ann = sites.remote.get("/me", sent);
  await held.arrived;
  sites.origin.answer("/me", "other", { headers: { "Cache-Control": "no-store" } });
  const meanwhile = [sites.remote.get("/me"), sites.home.get("/me")];
  held.answer("ann", { headers });
  expect((await ann).body).toBe("ann");
  const others = [...(await Promise.all(meanwhile)), await sites.remote.get("/me"), await sites.home.get("/me")];
  expect(others.map(({ body }) => body)).toEqual(["other", "other", "other", "other"]);
});

test.each([
  ["bypassCookies", { bypassCookies: ["user"] }],
  ["key", { key: { cookies: ["user"] } }],
])("what the home keeps apart by %s is not shared by a remote whose own policy would", async (_name, policy) => {
  await using sites = await startSites({ home: { policy }, remotes: { tokyo: { policy: {}, replicas: 2 } } });
  sites.origin.handle("/me", ({ headers }, response) => sites.origin.respond(response, headers.cookie, { maxAge: 60 }));
  for (const [turn, user] of ["ann", "bob", "cy", "di"].entries()) {
    const { body, headers } = await sites.remote.replicas[turn % 2].get("/me", { cookie: `user=${user}` });
    expect([body, headers["spindrift-withheld"]]).toEqual([`user=${user}`, undefined]);
  }
});

test("a remote keeps the content of the home's origins apart as the home does", async () => {
  await using sites = await startSites();
  const { origin, remote } = sites;
  const beta = { url: `${origin.url}/beta`, match: { headers: { "X-Beta": ["1"] } } };
  await sites.home.edit({ site: { origins: [beta, { url: origin.url }] } });
  origin.answer("/beta/page", "beta", { maxAge: 60 });
  origin.answer("/page", "stable", { maxAge: 60 });
  await until(async () => (await remote.get("/page", { "X-Beta": "1" })).cacheStatus.includes("hit"));
  expect((await remote.get("/page")).body).toBe("stable");
  expect((await remote.get("/page", { "X-Beta": "1" })).body).toBe("beta");
});

test.each([
  ["the same slices", undefined],
  ["smaller slices", { sliceSize: "64Ki" }],
  ["larger slices", { sliceSize: "1Mi" }],
])("a large file and its ranges come right through a remote with %s", async (_name, policy) => {
  const site = { store: { maxEntrySize: "1Mi" } };
  await using sites = await startSites({
    home: { site, policy: { sliceSize: "256Ki" } },
    remotes: { tokyo: { site, policy } },
  });
  const file = randomBytes(2_500_000);
  sites.origin.handle("/file", ({ headers }, response) => {
    const [, first, last] = /(\d+)-(\d+)/.exec(headers.range ?? "")?.map(Number) ?? [];
    const part = first === undefined ? file : file.subarray(first, last + 1);
    const range = headers.range && { "Content-Range": `bytes ${first}-${first + part.length - 1}/${file.length}` };
    sites.origin.respond(response, part, { status: range ? 206 : 200, maxAge: 60, headers: { ETag: '"1"', ...range } });
  });
  const part = await sites.remote.get("/file", { range: "bytes=1500000-1900000" });
  expect([part.status, part.bytes.equals(file.subarray(1_500_000, 1_900_001))]).toEqual([206, true]);
  expect((await sites.remote.get("/file")).bytes.equals(file)).toBe(true);
  const asked = sites.origin.count("/file");
  expect((await sites.home.get("/file")).bytes.equals(file)).toBe(true);
  expect(sites.origin.count("/file")).toBe(asked);
});

test("a compressed copy from the home is decoded for a client that needs that", async () => {
  await using sites = await startSites();
  const headers = { "Content-Encoding": "gzip", "Content-Type": "text/html", Vary: "Accept-Encoding" };
  sites.origin.answer("/page", gzipSync("text ".repeat(1000)), { maxAge: 60, headers });
  await sites.home.get("/page", { "accept-encoding": "gzip" });
  expect((await sites.remote.get("/page")).body).toBe("text ".repeat(1000));
  expect(sites.origin.count("/page")).toBe(1);
});

test("an upload streams to the origin, and purges the page at both sites", async () => {
  await using sites = await startSites();
  const { home, remote, origin } = sites;
  origin.answer("/doc", "old", { maxAge: 60 });
  await remote.get("/doc");
  const upload = randomBytes(3_000_000);
  origin.handle("/doc", async (sent, response) => origin.respond(response, await buffer(sent)));
  expect((await remote.request("/doc", { method: "PUT", body: upload })).bytes.equals(upload)).toBe(true);
  origin.answer("/doc", "new", { maxAge: 60 });
  expect([(await home.get("/doc")).body, (await remote.get("/doc")).body]).toEqual(["new", "new"]);
});

test("an upload that its client cuts short is cut short at the origin", async () => {
  await using sites = await startSites();
  const { promise: arrived, resolve } = Promise.withResolvers();
  sites.origin.handle("/doc", resolve);
  const upload = request(`http://${sites.remote.replicas[0].address}/doc`, { method: "PUT" }).on("error", () => {});
  upload.write("half");
  const received = buffer(await arrived);
  upload.destroy();
  await expect(received).rejects.toThrow("aborted");
});

test("HEAD, early hints and very long headers pass", async () => {
  await using sites = await startSites({ home: { policy: { strategy: "PureProxy" } } });
  const long = "x".repeat(40_000);
  sites.origin.handle("/page", (_request, response) => {
    response.writeEarlyHints({ link: "</a.css>; rel=preload" });
    sites.origin.respond(response, "12345", { headers: { "Content-Length": 5, "X-Long": long } });
  });
  const head = await sites.remote.request("/page", { method: "HEAD", maxHeaderSize: 100_000 });
  expect([head.headers["content-length"], head.headers["x-long"], head.interim[0].status]).toEqual(["5", long, 103]);
});

test("a client's WebSocket reaches the origin through both sites", async () => {
  await using sites = await startSites();
  const server = new WebSocketServer({ server: sites.origin.server });
  const client = new WebSocket(`ws://${sites.remote.replicas[0].address}/chat`);
  const [[far]] = await Promise.all([once(server, "connection"), once(client, "open")]);
  far.on("message", (message) => far.send(message));
  const message = randomBytes(1_000_000);
  client.send(message);
  expect((await once(client, "message"))[0].equals(message)).toBe(true);
  client.close(4000);
  expect((await Promise.all([once(far, "close"), once(client, "close")])).map(([code]) => code)).toEqual([4000, 4000]);
});

test.each(["the origin", "the link"])("a body that %s cuts short fails, and is not stored", async (culprit) => {
  await using sites = await startSites();
  const held = sites.origin.hold("/page");
  const opening = sites.remote.open("/page");
  await held.arrived;
  held.begin({ maxAge: 60 });
  held.write("half");
  const body = buffer(await opening);
  if (culprit === "the link") sites.remote.relay.reset();
  else held.hangUp();
  await expect(body).rejects.toThrow("aborted");
  held.hangUp();
  sites.origin.answer("/page", "whole", { maxAge: 60 });
  await until(() => sites.home.status().cache.fills === 0);
  expect((await sites.remote.get("/page")).body).toBe("whole");
});

test("a client that leaves an endless stream ends it at the origin", async () => {
  await using sites = await startSites();
  const held = sites.origin.hold("/events");
  const opening = sites.remote.open("/events");
  const { socket } = await held.arrived;
  held.begin({ headers: { "Content-Type": "text/event-stream" } });
  held.write("data: 1\n\n");
  const events = await opening;
  expect(String((await once(events, "data"))[0])).toBe("data: 1\n\n");
  events.destroy();
  await until(() => socket.destroyed);
});

test("a client that does not read holds up its own body and no other", async () => {
  await using sites = await startSites({ home: { policy: { strategy: "PureProxy" } } });
  const piece = Buffer.alloc(2 ** 16);
  let sent = 0;
  sites.origin.handle("/endless", (_request, response) => {
    const pour = () => {
      do sent += piece.length;
      while (response.write(piece));
    };
    pour();
    response.on("drain", pour);
  });
  const stuck = await sites.remote.open("/endless");
  sites.origin.answer("/page", "page");
  for (let before = -1; before !== sent;) {
    before = sent;
    for (let turn = 0; turn < 5; turn++) expect((await sites.remote.get("/page")).body).toBe("page");
  }
  expect(sent).toBeLessThan(64 * 2 ** 20);
  stuck.destroy();
});

test("when a link breaks, a GET is sent again and a POST is not", async () => {
  await using sites = await startSites({ home: { policy: { strategy: "PureProxy" } } });
  const { remote, origin } = sites;
  const holds = [origin.hold("/read"), origin.hold("/write")];
  const answers = [remote.get("/read"), remote.request("/write", { method: "POST" })];
  await Promise.all(holds.map(({ arrived }) => arrived));
  origin.answer("/read", "again");
  remote.relay.reset();
  const [read, write] = await Promise.all(answers);
  expect([read.body, write.status, origin.count("/write")]).toEqual(["again", 502, 1]);
  expect(write.cacheStatus).toContain("home-unreachable");
});

test("the home's trouble with its origin keeps its name, and the remote serves stale where it may", async () => {
  await using sites = await startSites({ home: { policy: { staleIfError: "1h" } } });
  sites.origin.answer("/page", "page", { maxAge: 1 });
  await sites.remote.get("/page");
  await sites.origin.close();
  sites.clock.advance(2);
  expect((await sites.remote.get("/page")).body).toBe("page");
  expect((await sites.remote.get("/other")).cacheStatus).toContain("origin-refused");
});

test("a home whose origin is its own remote refuses the loop", async () => {
  await using sites = await startSites();
  await sites.home.edit({ site: { origins: [{ url: `http://${sites.remote.replicas[0].address}` }] } });
  expect((await sites.remote.get("/page")).status).toBe(508);
});
