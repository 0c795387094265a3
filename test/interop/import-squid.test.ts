import { once } from "node:events";
import { request as httpRequest } from "node:http";
import { readFileSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import md5 from "apache-md5";
import { expect, test } from "vitest";
import { SQUID } from "../../cli/import/squid/vocabulary.ts";
import { send } from "../harness/client.ts";
import { startOrigin } from "../harness/origin.ts";
import { startUp } from "../harness/up.ts";
import { imported } from "../import/rig.ts";
import { freePort } from "../origin/program.ts";
import { startSquid } from "./squid.ts";

/** `[METHOD] URL` and what comes of it: the origin that was asked, `hit`, or a status. */
type Step = [request: string, outcome: string | number, options?: { from?: string; headers?: object }];

const HOSTS = ["a", "b", "www.a", "ads", "x.ads", "intranet"].map((name) => `${name}.localhost`);
const LAST_YEAR = new Date(Date.now() - 365 * 86_400_000).toUTCString();
const login = (pair: string) => ({ headers: { "Proxy-Authorization": `Basic ${btoa(pair)}` } });

/** Every path is fresh for an hour, but for those that say otherwise in their names. */
async function startServer() {
  const origin = await startOrigin();
  origin.server.removeAllListeners("request").on("request", (request, response) => {
    const { url } = request;
    origin.requests.push(url);
    if (url.includes("old")) response.setHeader("Last-Modified", LAST_YEAR);
    const stated = /expired/.test(url) ? "max-age=0" : /private/.test(url) ? "private" : "max-age=3600";
    if (!/unstated|missing/.test(url)) response.setHeader("Cache-Control", stated);
    if (url.includes("cookie")) response.setHeader("Set-Cookie", "a=b");
    response.statusCode = url.includes("missing") ? 404 : 200;
    response.end("body");
  });
  return origin;
}

async function tunnel(address: string, path: string, options: object) {
  const request = httpRequest(`http://${address}`, { method: "CONNECT", path, agent: false, ...options }).end();
  const [response, socket] = await once(request, "connect");
  socket.destroy();
  return response.statusCode;
}

/** `LISTEN`, `ONE` and `TWO` stand for the ports of the cache and of two servers. */
async function outcomesOf(config: string, steps: Step[], files: Record<string, string> = {}) {
  await using one = await startServer();
  await using two = await startServer();
  const ports = { LISTEN: await freePort(), ONE: one.server.address().port, TWO: two.server.address().port };
  const filled = (text: string) => text.replace(/LISTEN|ONE|TWO/g, (name) => ports[name]);

  async function run(address: string) {
    const outcomes = [];
    for (const [line, , { from = "127.0.0.1", headers } = {}] of steps) {
      const [url, method = "GET"] = filled(line).split(" ").reverse();
      if (method === "CONNECT") {
        outcomes.push([line, await tunnel(address, url, { localAddress: from, headers })]);
        continue;
      }
      const { host, pathname, search } = new URL(url);
      const before = [one, two].map(({ requests }) => requests.length);
      const target = config.includes("accel") ? pathname + search : url;
      const { status } = await send(address, target, {
        method,
        localAddress: from,
        headers: { Host: host, ...headers },
      });
      const asked = one.requests.length > before[0] ? "one" : two.requests.length > before[1] ? "two" : undefined;
      const isAnswer = method !== "PURGE" && (status === 200 || status === 404);
      outcomes.push([line, asked ?? (isAnswer ? "hit" : status)]);
    }
    return outcomes;
  }

  const lines = filled(config).split("\n");
  await using _squid = await startSquid(lines, { ...files, hosts: `127.0.0.1 ${HOSTS.join(" ")}\n` });
  const { resources, site } = imported("squid", lines.join("\n").replaceAll("FOLDER/", ""), files);
  site.listeners[0].port = 0;
  await using up = await startUp(resources);
  return { squid: await run(`127.0.0.1:${ports.LISTEN}`), spindrift: await run(up.replica().listeners.http) };
}

async function expectAlike(config: string, steps: Step[], files?: Record<string, string>) {
  const expected = steps.map(([line, outcome]) => [line, outcome]);
  expect(await outcomesOf(config, steps, files)).toEqual({ squid: expected, spindrift: expected });
}

test("an accelerator with two origins, purges and a guarded path", async () => {
  await expectAlike(
    `http_port 127.0.0.1:LISTEN accel defaultsite=a.localhost
    cache_peer 127.0.0.1 parent ONE 0 no-query no-digest no-netdb-exchange originserver name=app
    cache_peer 127.0.0.1 parent TWO 0 no-query no-digest no-netdb-exchange originserver name=files
    acl sites dstdomain .a.localhost
    acl images urlpath_regex ^/images/
    acl admin urlpath_regex -i ^/admin
    acl editors src 127.0.0.8/255.255.255.248
    acl purge method PURGE
    acl live urlpath_regex /live/
    cache_peer_access app deny images
    cache_peer_access files allow images
    cache deny live
    http_access allow purge editors
    http_access deny purge
    http_access deny admin !editors
    http_access allow sites`,
    [
      ["http://a.localhost/page", "one"],
      ["http://a.localhost/page", "hit"],
      ["http://www.a.localhost/page", "one"],
      ["http://b.localhost/page", 403],
      ["http://a.localhost/images/a.png", "two"],
      ["http://a.localhost/images/a.png", "hit"],
      ["http://a.localhost/ADMIN/x", 403],
      ["http://a.localhost/%61dmin/x", 403],
      ["http://a.localhost/admin/x", "one", { from: "127.0.0.9" }],
      ["http://a.localhost/admin/x", 403, { from: "127.0.0.16" }],
      ["PURGE http://a.localhost/page", 403],
      ["http://a.localhost/page", "hit"],
      ["PURGE http://a.localhost/page", 200, { from: "127.0.0.9" }],
      ["http://a.localhost/page", "one"],
      ["http://a.localhost/page", "one", { headers: { "Cache-Control": "no-cache" } }],
      ...["x/live/y", "private", "expired", "unstated"].flatMap((path): Step[] => [
        [`http://a.localhost/${path}`, "one"],
        [`http://a.localhost/${path}`, "one"],
      ]),
      ["http://a.localhost/cookie", "one"],
      ["http://a.localhost/cookie", "hit"],
      ["POST http://a.localhost/form", "one"],
    ],
  );
});

test("a proxy with safe ports, tunnels, lists and trusted forwarders", async () => {
  await expectAlike(
    `http_port 127.0.0.1:LISTEN
    acl office src 127.0.0.1 127.0.0.10-127.0.0.20 192.0.2.0/24
    acl guests src 127.0.0.16/30
    acl front src 127.0.0.30
    acl Safe_ports port ONE TWO
    acl SSL_ports port TWO
    acl ads dstdomain "FOLDER/ads.txt"
    acl programs url_regex -i \\.(exe|msi)$ ^http://b\\.localhost:ONE/secret/
    acl robots browser ^Wget
    acl unwanted any-of ads robots
    follow_x_forwarded_for allow front
    http_access deny !Safe_ports
    http_access deny CONNECT !SSL_ports
    http_access deny unwanted
    http_access deny guests programs
    http_access deny !office`,
    [
      ["http://a.localhost:ONE/file", "one"],
      ["http://a.localhost:ONE/file", "hit", { from: "127.0.0.20" }],
      ["http://a.localhost:ONE/file", 403, { from: "127.0.0.21" }],
      ["http://a.localhost:TWO/file", "two"],
      ["http://a.localhost:LISTEN/file", 403],
      ["CONNECT a.localhost:TWO", 200],
      ["CONNECT a.localhost:ONE", 403],
      ["CONNECT x.ads.localhost:TWO", 403],
      ["http://ads.localhost:ONE/", 403],
      ["http://a.localhost:ONE/file", 403, { headers: { "User-Agent": "Wget/1.21" } }],
      ["http://a.localhost:ONE/file", "hit", { headers: { "User-Agent": "not Wget" } }],
      ["http://a.localhost:ONE/setup.EXE", "one"],
      ["http://a.localhost:ONE/setup.EXE", 403, { from: "127.0.0.17" }],
      ["http://b.localhost:ONE/secret/a", 403, { from: "127.0.0.17" }],
      ["http://a.localhost:ONE/secret/a", "one", { from: "127.0.0.17" }],
      ["http://a.localhost:ONE/file", "hit", { from: "127.0.0.30", headers: { "X-Forwarded-For": "192.0.2.5" } }],
      ["http://a.localhost:ONE/file", 403, { from: "127.0.0.30", headers: { "X-Forwarded-For": "198.51.100.5" } }],
      ["http://a.localhost:ONE/file", 403, { from: "127.0.0.31", headers: { "X-Forwarded-For": "192.0.2.5" } }],
    ],
    { "ads.txt": "# lists\n.ads.localhost\n" },
  );
});

test("a proxy with logins", async () => {
  const entry = (name: string) => `${name}:${md5("pw")}\n`;
  await expectAlike(
    `http_port 127.0.0.1:LISTEN
    auth_param basic program /usr/lib/squid/basic_ncsa_auth FOLDER/passwords
    acl open dstdomain a.localhost
    acl intranet dstdomain intranet.localhost
    acl users proxy_auth REQUIRED
    acl admins proxy_auth alice
    http_access allow open
    http_access deny !users
    http_access allow admins intranet
    http_access deny intranet
    http_access allow all`,
    [
      ["http://a.localhost:ONE/", "one"],
      ["http://b.localhost:ONE/", 407],
      ["http://b.localhost:ONE/", 407, login("bob:wrong")],
      ["http://b.localhost:ONE/", "one", login("bob:pw")],
      ["http://b.localhost:ONE/", "hit", login("alice:pw")],
      ["http://intranet.localhost:ONE/", 403, login("bob:pw")],
      ["http://intranet.localhost:ONE/", "one", login("alice:pw")],
      ["CONNECT b.localhost:ONE", 407],
      ["CONNECT b.localhost:ONE", 200, login("bob:pw")],
    ],
    { passwords: entry("alice") + entry("bob") },
  );
});

const twice = (path: string, second: string, options?: Step[2]): Step[] => [
  [`http://a.localhost:ONE/${path}`, "one"],
  [`http://a.localhost:ONE/${path}`, second, options],
];
const RELOAD = { headers: { "Cache-Control": "no-cache" } };

test("refresh patterns, errors and cache rules", async () => {
  await expectAlike(
    `http_port 127.0.0.1:LISTEN
    http_access allow all
    acl drafts urlpath_regex ^/drafts/
    acl published urlpath_regex published
    cache allow published
    cache deny drafts
    negative_ttl 10 minutes
    refresh_pattern -i \\.deb$ 60 20% 60 override-expire ignore-reload
    refresh_pattern \\.png$ 60 20% 4320
    refresh_pattern -i (/cgi-bin/|\\?) 0 0% 0
    refresh_pattern . 0 20% 4320`,
    [
      ...twice("unstated.png", "hit"),
      ...twice("unstated.PNG", "one"),
      ...twice("old-expired.png", "one"),
      ...twice("old-expired.DEB", "hit"),
      ...twice("private.deb", "one"),
      ...twice("a.deb", "hit", RELOAD),
      ...twice("a.png", "one", RELOAD),
      ...twice("old-unstated", "hit"),
      ...twice("cgi-bin/old-unstated", "one"),
      ...twice("cgi-bin/stated", "hit"),
      ...twice("stated?query", "hit"),
      ...twice("drafts/a", "one"),
      ...twice("drafts/published", "hit"),
      ...twice("missing", "hit"),
    ],
  );
});

test("offline_mode", async () => {
  await expectAlike("http_port 127.0.0.1:LISTEN\nhttp_access allow all\noffline_mode on", [
    ...twice("old-expired", "hit"),
    ...twice("a", "one", RELOAD),
    ...twice("private", "one"),
  ]);
});

test("a parent for some hosts, and the direct way for others", async () => {
  await expectAlike(
    `http_port 127.0.0.1:LISTEN
    http_access allow all
    cache_peer 127.0.0.1 parent TWO 0 no-query no-digest no-netdb-exchange proxy-only name=outer
    acl intranet dstdomain intranet.localhost
    acl far dstdomain .a.localhost
    cache_peer_access outer deny intranet
    never_direct allow far`,
    [
      ["http://a.localhost:ONE/a", "two"],
      ["http://a.localhost:ONE/a", "two"],
      ["POST http://a.localhost:ONE/a", "two"],
      ["http://b.localhost:ONE/a", "two"],
      ["POST http://b.localhost:ONE/a", "one"],
      ["http://intranet.localhost:ONE/a", "one"],
      ["http://intranet.localhost:ONE/a", "hit"],
    ],
  );
});

test("every directive in Squid's manual has a field or a reason", () => {
  const manual = String(gunzipSync(readFileSync("/usr/share/doc/squid-common/squid.conf.documented.gz")));
  const names = [...manual.matchAll(/^# {2}TAG: (\S+)/gm)].map(([, name]) => name);
  const { notes } = imported("squid", ["http_port 3128", ...names].join("\n"));
  expect(names.length).toBeGreaterThan(300);
  expect(notes.filter(({ reason }) => reason.startsWith(SQUID.unknown)).map(({ name }) => name)).toEqual([]);
});
