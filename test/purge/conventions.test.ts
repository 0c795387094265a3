import { createSocket } from "node:dgram";
import { once } from "node:events";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { fastify } from "fastify";
import { describe, expect, test } from "vitest";
import { type SiteOptions, startSite } from "../harness/site.ts";
import { until } from "../harness/until.ts";

const PAGES = {
  "/wiki/A": { "Surrogate-Key": "page-1 wiki" },
  "/wiki/A?x=1": { xkey: "page-12, wiki" },
  "/wiki/AB": { "X-Cache-Tags": "page-2" },
  "/wiki/Talk%3AA%28b%29": { "X-Magento-Tags": "cat_p_1,cat_p_10" },
  "/wiki/Talk:A(b)": { "Cache-Tags": "node:1 config:system.site" },
  "/wikipedia": { "Purge-Cache-Tags": "node:10" },
  "/caf%C3%A9": {},
};
const ALL = Object.keys(PAGES);
const [A, QUERY, AB, ESCAPED, LITERAL, OUTSIDE, CAFE] = ALL;
const HOST = { host: "wiki.test" };

/** A site that has stored every page, each of which has since changed at the origin. */
async function startStocked(options: SiteOptions = {}) {
  const site = await startSite(options);
  for (const [target, headers] of Object.entries(PAGES)) {
    site.origin.answer(target, "old", { maxAge: 600, headers });
    await site.get(target, HOST);
    site.origin.answer(target, "new", { maxAge: 600, headers });
  }
  return Object.assign(site, {
    async renewed() {
      const bodies = await Promise.all(ALL.map((target) => site.get(target, HOST)));
      return ALL.filter((_, index) => bodies[index].body === "new");
    },
    /** Sends these bytes as they are, since Node's client knows neither HTTP/1.0 nor a missing Host. */
    raw(line: string, ...fields: string[]) {
      const socket = connect(Number(site.address.split(":")[1]), "127.0.0.1");
      socket.write([line, ...fields, "Connection: close", "", ""].join("\r\n"));
      return text(socket);
    },
  });
}

const H = "Host: wiki.test";
const MANY = Array.from({ length: 1200 }, (_, index) => `((^|,)cat_c_${index}(,|$))`).join("|");

test.for<[string, string[], string[]]>([
  ["MediaWiki's absolute form", ["PURGE http://wiki.test/wiki/A HTTP/1.1", H], [A]],
  ["another scheme and port", ["PURGE https://WIKI.test:8443/wiki/A HTTP/1.1", "Host: wiki.test:8443"], [A]],
  ["the origin form", ["PURGE /wiki/A?x=1 HTTP/1.1", H], [QUERY]],
  ["HTTP/1.0 with a URL and no Host", ["PURGE http://wiki.test/wiki/A HTTP/1.0"], [A]],
  ["HTTP/1.0 with a path and no Host", ["PURGE /wiki/A HTTP/1.0"], [A]],
  ["a literal spelling", ["PURGE /wiki/Talk:A(b) HTTP/1.1", H], [ESCAPED, LITERAL]],
  ["an escaped spelling", ["PURGE /wiki/Talk%3aA%28b) HTTP/1.1", H], [ESCAPED, LITERAL]],
  ["escapes in lower case", ["PURGE /caf%c3%a9 HTTP/1.1", H], [CAFE]],
  ["another host's page", ["PURGE /wiki/A HTTP/1.1", "Host: other.test"], []],
  ["what is not stored", ["PURGE /nothing HTTP/1.1", H], []],
  ["BAN", ["BAN /wiki/A HTTP/1.1", H], [A]],
  ["WordPress's default", ["PURGE /wiki/A HTTP/1.1", H, "X-Purge-Method: default"], [A]],
  ["WordPress's prefix", ["PURGE /wiki/A.* HTTP/1.1", H, "X-Purge-Method: regex"], [A, QUERY, AB]],
  ["WordPress's folder", ["PURGE /wiki/.* HTTP/1.1", H, "X-Purge-Method: regex"], [A, QUERY, AB, ESCAPED, LITERAL]],
  ["WordPress's queries", ["PURGE /wiki/A?.* HTTP/1.1", H, "X-Purge-Method: regex"], [QUERY]],
  ["WordPress's whole site", ["PURGE /.* HTTP/1.1", H, "X-Purge-Method: regex"], ALL],
  ["WordPress's tags", ["PURGE / HTTP/1.1", H, "X-Purge-Method: tags", "X-Cache-Tags-Pattern: page-1|page-2"], [A, AB]],
  ["Magento's tags", ["PURGE / HTTP/1.1", H, "X-Magento-Tags-Pattern: ((^|,)cat_p_1(,|$))|((^|,)x(,|$))"], [ESCAPED]],
  ["Magento's long list", ["PURGE / HTTP/1.1", H, `X-Magento-Tags-Pattern: ${MANY}|((^|,)cat_p_10(,|$))`], [ESCAPED]],
  ["Magento's everything", ["PURGE / HTTP/1.1", "Host: varnish", "X-Magento-Tags-Pattern: .*"], ALL],
  ["Drupal's BAN", ["BAN / HTTP/1.1", H, "Purge-Cache-Tags: node:1|node:2"], [LITERAL]],
  ["Drupal's PURGE", ["PURGE / HTTP/1.1", H, "Cache-Tags: node:10|config:system.site"], [LITERAL, OUTSIDE]],
  ["Fastly's keys", ["PURGE / HTTP/1.1", H, "Surrogate-Key: page-1 page-2"], [A, AB]],
  ["xkey", ["PURGE / HTTP/1.1", H, "xkey-purge: wiki,node:10"], [A, QUERY, OUTSIDE]],
  ["part of a tag", ["PURGE / HTTP/1.1", H, "xkey-purge: page node cat_p"], []],
])("a purge by %s removes just what it names", async ([, [line, ...fields], gone]) => {
  await using site = await startStocked();
  expect(await site.raw(line, ...fields)).toMatch(/^HTTP\/1.1 200 [^]*Purged\.\n$/);
  expect(await site.renewed()).toEqual(gone);
  expect(site.origin.requests.map(({ method }) => method)).not.toContain(line.split(" ")[0]);
});

test("a pattern that is not understood gets 400, says so, and purges nothing", async () => {
  await using site = await startStocked();
  for (const [target, headers, says] of [
    ["/wiki/(A|B).*", { "X-Purge-Method": "regex" }, "give a plain path followed by .*"],
    [A, { "X-Purge-Method": "regex" }, "give a plain path followed by .*"],
    [A, { "X-Purge-Method": "glob" }, "X-Purge-Method is not understood"],
    [A, { "X-Purge-Method": "tags" }, "needs X-Cache-Tags-Pattern"],
    [A, { "X-Magento-Tags-Pattern": "((^|,)a(,|$))((^|,)b(,|$))" }, "X-Magento-Tags-Pattern is not understood"],
    [A, { "X-Magento-Tags-Pattern": "cat_p_[0-9]+" }, "X-Magento-Tags-Pattern is not understood"],
    [A, { "Cache-Tags": "node:1|node:.*" }, "Cache-Tags is not understood"],
    [A, { "Surrogate-Key": "" }, "names no tag"],
    [A, { "X-Ban-Url": "^/wiki" }, "X-Ban-Url is not understood"],
  ] as const) {
    expect(await site.purge(target, { ...HOST, ...headers })).toMatchObject({
      status: 400,
      body: expect.stringContaining(says),
    });
  }
  expect(await site.renewed()).toEqual([]);
});

test("a purge for a host that the site does not serve is no success", async () => {
  await using site = await startStocked({ site: { hosts: ["wiki.test"] } });
  expect((await site.purge(A)).status).toBe(421);
  expect((await site.purge("/", { "Surrogate-Key": "page-2" })).status).toBe(200);
  expect(await site.renewed()).toEqual([AB]);
});

describe("who may purge", () => {
  const secrets = { purge: { token: "sesame\n" } };
  const tokenSecretRef = { name: "purge", key: "token" };
  const [here, elsewhere] = [["127.0.0.0/8"], ["10.0.0.0/8"]];

  test.for<[string, object | undefined, object, number]>([
    ["no purge field", undefined, {}, 403],
    ["only a maxDelay", { maxDelay: "5s" }, {}, 403],
    ["another network", { from: elsewhere }, {}, 403],
    ["an address that the client only claims", { from: elsewhere }, { "X-Forwarded-For": "10.0.0.1" }, 403],
    ["no token", { tokenSecretRef }, {}, 403],
    ["a wrong token", { tokenSecretRef }, { Authorization: "Bearer sesam" }, 403],
    ["a bearer token", { tokenSecretRef }, { Authorization: "Bearer sesame" }, 200],
    ["X-Purge-Token", { tokenSecretRef }, { "X-Purge-Token": "sesame" }, 200],
    ["the token from another network", { tokenSecretRef, from: elsewhere }, { "X-Purge-Token": "sesame" }, 403],
    ["the network without the token", { tokenSecretRef, from: here }, {}, 403],
    ["both", { tokenSecretRef, from: here }, { "X-Purge-Token": "sesame" }, 200],
  ])("%s", async ([, purge, headers, status]) => {
    await using site = await startStocked({ site: { purge }, secrets });
    expect((await site.purge(A, { ...HOST, ...headers })).status).toBe(status);
    expect(await site.renewed()).toEqual(status === 200 ? [A] : []);
    const counted = `spindrift_purges_total{result="${status === 200 ? "done" : "forbidden"}"} 1`;
    expect(await site.metrics.metrics()).toContain(counted);
  });
});

test("tags never reach a client, and may be longer than Node's usual limit", async () => {
  await using site = await startSite();
  const many = Array.from({ length: 4000 }, (_, index) => `cat_p_${index}`).join();
  const headers = { ...Object.assign({}, ...Object.values(PAGES)), "X-Magento-Tags": many };
  site.origin.answer("/kept", "old", { maxAge: 60, headers });
  site.origin.answer("/private", "old", { headers: { ...headers, "Cache-Control": "private" } });
  for (const target of ["/kept", "/kept", "/private"]) {
    const { rawHeaders, status } = await site.get(target);
    expect([status, rawHeaders.filter((name) => /tags|key/i.test(name))]).toEqual([200, []]);
  }
  await site.purge("/", { "xkey-purge": "cat_p_3999" });
  await site.get("/kept");
  expect(site.origin.count("/kept")).toBe(2);
});

test("a purge removes every variant, and those stored under an ignored query", async () => {
  await using site = await startSite({ policy: { key: { ignoreQuery: ["utm_*"] } } });
  const getAll = () =>
    Promise.all(["de", "fr"].map(async (tongue) => (await site.get("/?utm_id=1", { "X-Tongue": tongue })).body));
  site.origin.answer("/", "old", { maxAge: 60, headers: { Vary: "X-Tongue" } });
  await getAll();
  site.origin.answer("/", "new", { maxAge: 60, headers: { Vary: "X-Tongue" } });
  expect(await getAll()).toEqual(["old", "old"]);
  await site.purge("/?utm_id=2");
  expect(await getAll()).toEqual(["new", "new"]);
});

describe.for([{ "Fastly-Soft-Purge": "1" }, { "xkey-softpurge": "t" }])("a soft purge by %o", (soft) => {
  const answer = { maxAge: 600, headers: { ETag: '"1"', xkey: "t" } };

  test("has the copy revalidated", async () => {
    await using site = await startSite();
    site.origin.answer("/", "old", answer);
    await site.get("/");
    await site.purge("/", soft);
    site.origin.answer("/", "", { ...answer, status: 304 });
    expect([(await site.get("/")).body, (await site.get("/")).body]).toEqual(["old", "old"]);
    expect(site.origin.requests.map(({ headers }) => headers["if-none-match"])).toEqual([undefined, '"1"']);
  });

  test("leaves it to stand in for errors, which a hard one does not", async () => {
    await using site = await startSite({ policy: { staleIfError: "1h" } });
    site.origin.answer("/", "old", answer);
    await site.get("/");
    site.origin.answer("/", "down", { status: 503 });
    await site.purge("/", soft);
    expect((await site.get("/")).body).toBe("old");
    await site.purge("/");
    expect((await site.get("/")).body).toBe("down");
  });
});

describe("HTCP CLR", () => {
  const counted = (value: string) =>
    Buffer.concat([Buffer.from([value.length >> 8, value.length]), Buffer.from(value)]);

  /** RFC 2756 §2.5 to §6.5. `head` is the minor version, the opcode's byte and the flags. */
  function clear(url: string, [minor, opcode, flags]: number[]) {
    const specifier = Buffer.concat(["HEAD", url, "HTTP/1.0", ""].map(counted));
    const size = 10 + specifier.length;
    return Buffer.from([0, size + 6, 0, minor, 0, size, opcode, flags, 1, 2, 3, 4, 0, 0, ...specifier, 0, 2]);
  }

  async function startListening(from: string) {
    const site = await startStocked({ site: { purge: { from: [from], htcp: {} } } });
    const socket = createSocket("udp4").unref();
    const port = Number(site.role.status().pool.purges.htcp.split(":")[1]);
    return Object.assign(site, {
      socket,
      send: (datagram: Buffer) => socket.send(datagram, port, "127.0.0.1"),
      counts: (result: string, count: number) =>
        until(async () => (await site.metrics.metrics()).includes(`{result="${result}"} ${count}\n`)),
    });
  }

  test("is read in MediaWiki's bit order and in the RFC's, and answered on request", async () => {
    await using site = await startListening("127.0.0.0/8");
    await using socket = site.socket;
    site.send(clear("https://wiki.test/wiki/A", [0, 0x04, 0]));
    await site.counts("done", 1);
    site.send(clear("http://wiki.test/wiki/AB", [1, 0x40, 0x02]));
    const [reply] = await once(socket, "message");
    expect([...reply]).toEqual([0, 14, 0, 1, 0, 8, 0x40, 0x01, 1, 2, 3, 4, 0, 2]);
    expect(await site.renewed()).toEqual([A, AB]);
  });

  test("does nothing when it is cut short or is another operation", async () => {
    await using site = await startListening("127.0.0.0/8");
    await using _ = site.socket;
    const whole = clear("http://wiki.test/wiki/A", [0, 0x04, 0]);
    for (let length = 1; length < whole.length; length++) site.send(whole.subarray(0, length));
    site.send(clear("http://wiki.test/wiki/A", [1, 0x10, 0]));
    await site.counts("not-understood", whole.length);
    expect(await site.renewed()).toEqual([]);
  });

  test("does nothing from another network", async () => {
    await using site = await startListening("10.0.0.0/8");
    await using _ = site.socket;
    site.send(clear("http://wiki.test/wiki/A", [0, 0x04, 0]));
    await site.counts("forbidden", 1);
    expect(await site.renewed()).toEqual([]);
  });
});

describe("POST /purge on the admin listener", () => {
  async function post(payload: object, options: object = {}) {
    await using site = await startStocked({ site: { purge: undefined } });
    await using admin = fastify();
    site.role.routes(admin);
    const { statusCode } = await admin.inject({ method: "POST", url: "/purge", payload, ...options });
    return [statusCode, await site.renewed()];
  }
  const filler = Array.from({ length: 9000 }, (_, index) => `/a/page/that/is/not/stored/${index}`);

  test.for<[string, object, number, string[]]>([
    ["URLs and paths", { urls: ["https://wiki.test/wiki/A", "/café"] }, 200, [A, CAFE]],
    ["thousands of URLs", { urls: [A, ...filler, AB] }, 200, [A, AB]],
    ["prefixes and tags", { prefixes: ["/wiki/Talk:"], tags: ["page-2"] }, 200, [AB, ESCAPED, LITERAL]],
    ["everything", { everything: true }, 200, ALL],
    ["nothing", {}, 400, []],
    ["what is no URL", { urls: [A, "wiki/AB"] }, 400, []],
  ])("with %s", async ([, payload, ...outcome]) => expect(await post(payload)).toEqual(outcome));

  test.for([{ remoteAddress: "10.0.0.1" }, { headers: { origin: "https://example.org" } }])(
    "is refused for %o",
    async (options) => expect(await post({ everything: true }, options)).toEqual([403, []]),
  );
});
