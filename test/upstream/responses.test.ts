import { once } from "node:events";
import { describe, expect, test } from "vitest";
import { Fields } from "../../sidecar/http/fields.ts";
import { bytesOf, OK, PATIENTLY, startRawOrigin, startUpstream } from "../origin/rig.ts";

async function behind(answer, settings = {}) {
  const origin = await startRawOrigin(answer);
  const site = await startUpstream({ origins: [{ url: origin.url, ...settings }], failover: { retries: 0 } });
  return {
    ...site,
    origin,
    async [Symbol.asyncDispose]() {
      await site[Symbol.asyncDispose]();
      await origin[Symbol.asyncDispose]();
    },
  };
}

test("the target and the fields go upstream byte for byte", async () => {
  await using site = await behind(OK);
  const target = "//a/../%2e%2E/caf\xc3\xa9;x|{}?q=%zz&&\xff";
  await site.fetch(target, { method: "M-SEARCH", headers: new Fields("x-B: 1\r\nX-a: \xe9\r\nx-B: 2\r\n") });
  expect(site.origin.heads[0].replace(/spindrift-[0-9a-f]{16}/, "ID").split("\r\n")).toEqual([
    `M-SEARCH ${target} HTTP/1.1`,
    "host: site.test",
    "connection: keep-alive",
    "x-B: 1",
    "X-a: \xe9",
    "x-B: 2",
    "Via: 1.1 spindrift",
    "CDN-Loop: ID",
    "",
    "",
  ]);
});

test("a response keeps its end-to-end fields, with their order, case and bytes", async () => {
  const kept = "set-COOKIE: a=1\r\nX-Name: caf\xe9\r\nEmpty: \r\nSet-Cookie: b=2\r\n";
  const hops = "Connection: X-Hop\r\nX-Hop: 1\r\nKeep-Alive: timeout=9\r\nContent-Length: 2\r\n";
  await using site = await behind(`HTTP/1.1 599 Odd\r\n${hops}${kept}\r\nok`);
  expect(await site.open("/")).toEqual({ status: 599, headers: new Fields(kept), body: Buffer.from("ok"), length: 2 });
});

test.each([
  ["a HEAD keeps the length of its GET", "HEAD", "200 OK\r\nContent-Length: 70\r\n\r\n", "", 70],
  ["a HEAD may have no length", "HEAD", "200 OK\r\nTransfer-Encoding: chunked\r\n\r\n", "", undefined],
  ["a HEAD's stray body is dropped", "HEAD", "200 OK\r\nContent-Length: 4\r\n\r\nbody", "", 4],
  ["a 304 has no body", "GET", "304 Not Modified\r\nContent-Length: 70\r\n\r\n", "", undefined],
  ["a 204 has no body", "GET", "204 No Content\r\nContent-Length: 70\r\n\r\n", "", undefined],
  ["bytes past the length are dropped", "GET", `200 OK\r\nContent-Length: 2\r\n\r\nno${OK}`, "no", 2],
  ["the reason may be missing", "GET", "200\r\nContent-Length: 1\r\n\r\nx", "x", 1],
  [
    "whole chunks have a length",
    "GET",
    "200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n1\r\nb\r\n0\r\nT: 1\r\n\r\n",
    "ab",
    2,
  ],
])("%s, and the next request is unharmed", async (_name, method, rest, text, length) => {
  await using site = await behind(`HTTP/1.1 ${rest}`);
  for (let round = 0; round < 3; round++) {
    expect(await site.open("/", { method })).toMatchObject({ body: Buffer.from(text), length });
  }
});

test.each(["HTTP/1.0 200 OK\r\n", "HTTP/1.1 200 OK\r\nTransfer-Encoding: unheard-of\r\n"])(
  "a body may run until the connection closes: %j",
  async (head) => {
    await using site = await behind((socket) => socket.end(`${head}\r\nall of it`));
    expect(await site.fetch("/")).toMatchObject({ text: "all of it", headers: Fields.none });
  },
);

test("a field with thousands of tags gets through", async () => {
  await using site = await behind(`HTTP/1.1 204 No Content\r\nxkey: ${"tag ".repeat(25_000)}end\r\n\r\n`);
  expect((await site.open("/")).headers.get("xkey")).toHaveLength(100_003);
});

test.each([
  ["SSH-2.0-OpenSSH\r\n", "http_protocol_error"],
  ["HTTP/1.1 099 Low\r\n\r\n", "http_protocol_error"],
  ["HTTP/1.1 101 Unasked\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n", "http_protocol_error"],
  ["HTTP/1.1 101 Bare\r\n\r\n", "http_protocol_error"],
  ["HTTP/1.1 200 OK\r\nContent-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n", "http_protocol_error"],
  ["HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nab", "http_protocol_error"],
  ["HTTP/1.1 200 OK\r\nX: a\rb\r\nContent-Length: 0\r\n\r\n", "http_protocol_error"],
  ["HTTP/1.1 200 OK\r\nX: a\0b\r\nContent-Length: 0\r\n\r\n", "http_protocol_error"],
  ["HTTP/1.1 200 OK\r\nX: folded\r\n line\r\nContent-Length: 0\r\n\r\n", "http_protocol_error"],
  ["HTTP/1.1 200 OK\r\nA B: c\r\nContent-Length: 0\r\n\r\n", "http_protocol_error"],
  ["HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n", "http_response_transfer_coding"],
])("%j is refused", async (answer, proxyError) => {
  await using site = await behind(answer);
  expect(await site.problem("/")).toMatchObject({ status: 502, proxyError });
});

test("an endless head is refused", async () => {
  await using site = await behind(`HTTP/1.1 200 OK\r\nX: ${"x".repeat(300_000)}`);
  expect(await site.problem("/")).toMatchObject({ status: 502, proxyError: "http_response_header_section_size" });
});

describe("interim responses", () => {
  const answer = `HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\nHTTP/1.1 100 Continue\r\n\r\n${OK}`;

  async function trickle(socket) {
    for (const byte of answer) await new Promise((done) => socket.write(byte, () => setImmediate(done)));
  }

  test.each([
    ["at once", answer],
    ["a byte at a time", trickle],
  ])("are passed on, and an unasked 100 is skipped, when sent %s", async (_name, send) => {
    await using site = await behind(send);
    const seen = [];
    const onInterim = (status, headers) => seen.push([status, headers.text]);
    expect(await site.text("/", { onInterim })).toBe("ok");
    expect(seen).toEqual([[103, "Link: </a>\r\n"]]);
    expect(await site.text("/")).toBe("ok");
  });
});

describe("a body that is cut short fails", () => {
  test.each([
    ["before its length", "Content-Length: 9\r\n\r\npart", "end"],
    ["before its length, on a closing connection", "Connection: close\r\nContent-Length: 9\r\n\r\npart", "end"],
    ["between chunks", "Transfer-Encoding: chunked\r\n\r\n4\r\npart\r\n", "end"],
    [
      "between chunks, on a closing connection",
      "Connection: close\r\nTransfer-Encoding: chunked\r\n\r\n4\r\npart\r\n",
      "end",
    ],
    ["by a reset, with no framing", "Connection: close\r\n\r\npart", "resetAndDestroy"],
  ])("%s", async (_name, rest, cut) => {
    await using site = await behind(`HTTP/1.1 200 OK\r\n${rest}`);
    const response = await site.open("/");
    site.origin.sockets[0][cut]();
    await expect(bytesOf(response)).rejects.toMatchObject({ reason: "origin-cut-short" });
    expect(await site.metrics.metrics()).toMatch(/failures_total\{.*reason="origin-cut-short"\} 1/);
  });

  test("by a reset that comes along with its last bytes", async () => {
    await using site = await behind("HTTP/1.0 200 OK\r\n\r\npart");
    const response = await site.open("/");
    site.origin.sockets[0].write("more");
    site.origin.sockets[0].resetAndDestroy();
    await expect(bytesOf(response)).rejects.toMatchObject({ reason: "origin-cut-short" });
  });

  test("even before anyone reads it", async () => {
    await using site = await behind("HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\npart");
    const response = await site.open("/");
    site.origin.sockets[0].end();
    await expect.poll(() => response.body.closed, PATIENTLY).toBe(true);
    await expect(bytesOf(response)).rejects.toThrow("cut short");
  });

  test("when the origin falls silent", async () => {
    await using site = await behind("HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\npart", { timeouts: { idle: "1ms" } });
    await expect(site.fetch("/")).rejects.toMatchObject({ reason: "origin-stalled" });
  });

  test("when the replica stops", async () => {
    await using site = await behind("HTTP/1.0 200 OK\r\n\r\npart");
    const response = await site.open("/");
    await site.upstream.close();
    await expect(bytesOf(response)).rejects.toMatchObject({ reason: "shutting-down" });
  });
});

test("a slow reader gets the whole body, though the origin has closed the connection meanwhile", async () => {
  await using site = await behind("HTTP/1.1 200 OK\r\nContent-Length: 65536\r\n\r\n");
  const response = await site.open("/");
  await once(site.origin.sockets[0].end(Buffer.alloc(65_536)), "close");
  expect(await bytesOf(response)).toHaveLength(65_536);
});

test("an origin that says nothing gets its time and no more", async () => {
  await using site = await behind("", { timeouts: { firstByte: "1ms" } });
  expect(await site.problem("/")).toMatchObject({ status: 504, proxyError: "http_response_timeout" });
});

describe("an origin with a prefix or a Host of its own", () => {
  async function mounted(path, host, location = "/") {
    const site = await behind(`HTTP/1.1 302 Found\r\nLocation: ${location}\r\nContent-Length: 0\r\n\r\n`);
    await site.edit({ origins: [{ url: site.origin.url + path, host }] });
    return site;
  }

  test("gets them", async () => {
    await using site = await mounted("/app/", "inner:8080");
    await site.fetch("/a..b/c?next=/../x");
    expect(site.origin.heads[0]).toMatch(/^GET \/app\/a\.\.b\/c\?next=\/\.\.\/x HTTP\/1\.1\r\nhost: inner:8080\r\n/);
  });

  test.each(["/../x", "/a/../../x", "/%2e%2E/x", "/..%2fx", "/..\\x", "/..;/x", "/%ff/../../x", "/.."])(
    "is not asked for %s, which could leave the prefix",
    async (target) => {
      await using site = await mounted("/app", undefined);
      expect(await site.problem(target)).toMatchObject({ status: 400 });
      expect(site.origin.heads).toEqual([]);
    },
  );

  test.each([
    ["/app", undefined, "/app/docs/?a", "/docs/?a"],
    ["/app", undefined, "https://site.test/app/docs/", "https://site.test/docs/"],
    ["/app", undefined, "/application", "/application"],
    ["/app", undefined, "http://other.test/app/x", "http://other.test/app/x"],
    ["/app", undefined, "/app//other.test", "/app//other.test"],
    ["", "inner:8080", "http://INNER:8080/docs/", "/docs/"],
    ["", "www.test", "https://www.test/docs/", "https://www.test/docs/"],
  ])("with %j and %j, redirects to %s as %s", async (path, host, location, expected) => {
    await using site = await mounted(path, host, location);
    expect((await site.open("/")).headers.get("location")).toBe(expected);
  });
});
