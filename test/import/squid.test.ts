import selfsigned from "selfsigned";
import { describe, expect, test } from "vitest";
import { imported, NAMED_FILES, sample, squid } from "./rig.ts";

const DENY = { action: "Deny" };
const ORIGIN = "cache_peer app parent 8080 0 originserver";

test("a proxy's directives reach their fields", () => {
  const { site, policy, secrets } = imported("squid", sample("proxy.conf"), NAMED_FILES);
  expect(site).toMatchObject({
    mode: "Forward",
    listeners: [
      { port: 3128, proxyProtocol: { from: ["10.9.0.0/16"] } },
      { port: 3129, intercept: true },
    ],
    trustedProxies: ["10.9.0.0/16"],
    purge: { from: ["127.0.0.1", "::1"] },
    forward: { forwardedFor: false, timeouts: { connect: "20s", firstByte: "5m" } },
    hierarchy: {
      balance: "Carp",
      parents: [
        { url: "http://one.example:3128", weight: 2, credentialsSecretName: "squid-peer" },
        { name: "two", access: [{ action: "Allow", except: [{ from: ["10.200.0.0/16"] }] }] },
      ],
      siblings: [{ query: { protocol: "Htcp", port: 4827 }, proxyOnly: true }],
      direct: [{ action: "Always", match: { hosts: ["corp.example", "*.corp.example"] } }, { action: "Never" }],
      answer: { icp: { port: 3130 } },
    },
    store: { memory: "512Mi", disk: "10Gi", eviction: "GDSF", watermarks: { low: 80, high: 85 } },
    delayPools: [{ match: { from: ["10.200.0.0/16"] }, client: { rate: 64000, burst: "1Mi" } }],
    limits: { bodySize: "10Mi", connectionsPerClient: 200 },
  });
  expect(policy.rules[1]).toMatchObject({ minTtl: "90d", clientDirectives: "Ignore" });
  expect(secrets["squid-peer"]).toEqual({ username: "egress", password: "p@ss" });
});

test("Squid 2.5's accelerator has one origin, and every URL has its port", () => {
  const { site, about } = squid([
    "http_port 192.0.2.1:80",
    "httpd_accel_host 127.0.0.1",
    "httpd_accel_port 81",
    "httpd_accel_single_host on",
    "acl all src 0.0.0.0/0.0.0.0",
    "acl localhost src 127.0.0.1/255.255.255.255",
    "acl web port 81",
    "acl server dst 127.0.0.1",
    "acl purge method PURGE",
    "http_access allow web server",
    "http_access allow purge localhost",
  ]);
  expect(site.origins).toEqual([{ url: "http://127.0.0.1:81", host: "127.0.0.1:81" }]);
  expect(site.access).toEqual([{ action: "Allow" }]);
  expect(site.purge).toEqual({ from: ["127.0.0.1", "::1"] });
  expect(about(10)).toContain("it let anybody purge");
});

test("a virtual accelerator becomes an intercepting proxy", () => {
  const { site } = squid(["httpd_accel_host virtual", "httpd_accel_uses_host_header on"]);
  expect(site).toMatchObject({ mode: "Forward", listeners: [{ port: 3128, intercept: true }], access: [DENY] });
});

test("a Squid that is both proxy and accelerator becomes two sites", () => {
  const { sites } = squid([
    "http_port 80 accel",
    "http_port 9090",
    ORIGIN,
    "acl web localport 80",
    "http_access allow web",
  ]);
  expect(sites).toMatchObject([
    { origins: [{ url: "http://app:8080" }], access: [{ action: "Allow" }] },
    { mode: "Forward", listeners: [{ port: 19090, servicePort: 9090 }], access: [DENY] },
  ]);
});

test("origins with no balance stand in for each other, and what none may serve reaches none", () => {
  const { site } = squid([
    "http_port 80 accel",
    "cache_peer a parent 80 0 originserver",
    "cache_peer b parent 80 0 originserver default",
    "acl private urlpath_regex ^/private/",
    "cache_peer_access a deny private",
    "cache_peer_access b deny private",
  ]);
  expect(site.origins).toEqual([
    { url: "http://a:80", match: { paths: ["/private/*"] }, weight: 0 },
    { url: "http://a:80", backup: true },
    { url: "http://b:80" },
  ]);
});

test("a certificate becomes a Secret, and a port without one is left out", async () => {
  const pair = await selfsigned.generate([{ name: "commonName", value: "a.test" }], { keyType: "ec" });
  const lines = [
    "https_port 443 accel cert=both.pem",
    "https_port 444 accel cert=lost.pem",
    "http_port 80 accel",
    ORIGIN,
  ];
  const { site, secrets, about } = squid(lines, { "both.pem": `${pair.private}\n${pair.cert}` });
  expect(site.listeners.map(({ port, tls }) => [port, tls?.secretName])).toEqual([
    [443, "squid-tls"],
    [80, undefined],
  ]);
  expect(secrets["squid-tls"]["tls.crt"]).not.toContain("PRIVATE");
  expect(about(2)).toMatch(/^to do: .*lost.pem cannot be read/);
});

describe("what cannot be carried over fails closed", () => {
  const accessOf = (lines: string[]) => squid([...lines, "http_access allow all"]);
  test.each([
    ["a type with no key", "acl x time MTWHF 09:00-17:00"],
    ["a lost list", 'acl x dstdomain "lost.txt"'],
    ["a mask with holes", "acl x src 10.0.0.0/255.0.255.0"],
    ["a back-reference", String.raw`acl x url_regex (a)\1`],
    ["a query", String.raw`acl x urlpath_regex action=edit`],
    ["a login with no password file", "acl x proxy_auth REQUIRED"],
    ["an ACL that is itself", "acl x all-of x"],
    ["no such ACL", "acl y src 10.0.0.1"],
  ])("%s", (_, acl) => {
    for (const term of ["x", "!x"]) {
      const denying = accessOf([acl, `http_access deny ${term}`]);
      expect(denying.about(2)).toMatch(/^closed: it denies/);
      expect(denying.site.access[0]).not.toHaveProperty("match");
      expect(denying.site.access[0].action).toBe("Deny");
    }
    const allowing = squid([acl, "http_access allow !x"]);
    expect(allowing.site.access).toEqual([DENY]);
    expect(allowing.about(2)).toMatch(/^closed: it allows nothing/);
  });

  test("a rule keeps the conditions that can be said", () => {
    const { site } = accessOf(["acl x time 09:00-17:00", "acl lab src 10.1.0.0/16", "http_access deny lab x"]);
    expect(site.access).toEqual([{ action: "Deny", match: { from: ["10.1.0.0/16"] } }, { action: "Allow" }]);
  });

  test.each([
    "include lost.conf",
    "include lost/*.conf",
    "include main.conf",
    "http_access permit all",
    "http_reply_access deny all",
  ])("%s", (line) => {
    const { site, about } = accessOf(["http_port 3128", line]);
    expect(site.access).toEqual([DENY]);
    expect(about(2)).toMatch(/^closed/);
  });

  test("an `all` that is not everybody lets in only those that it lists", () => {
    const { site } = accessOf(["acl all src 10.0.0.0/8"]);
    expect(site.access).toEqual([{ action: "Allow", match: { from: ["10.0.0.0/8"] } }, DENY]);
  });

  test("a port on loopback stays closed to others", () => {
    const { site } = accessOf(["http_port 127.0.0.1:3128"]);
    expect(site.access[0]).toMatchObject({ action: "Deny", except: [{ from: ["127.0.0.0/8", "::1"] }] });
  });

  test("a list of domains is spread over rules, until they are full", () => {
    const list = (count: number) => ({
      "a.txt": Array.from({ length: count }, (_, n) => `.host${n}${".long".repeat(40)}`).join("\n"),
    });
    const lines = ['acl x dstdomain "a.txt"', "http_access deny x", "http_access allow all"];
    expect(squid(lines, list(300)).site.access.flatMap(({ match }) => match?.hosts ?? [])).toHaveLength(600);
    const full = squid(lines, list(2000));
    expect(full.site.access.at(-1)).toEqual(DENY);
    expect(full.about(2)).toContain("closed: a site's access rules are full");
  });
});

test("a rule against queries leaves the rest of the cache working, and says so", () => {
  const { policy, about } = squid([String.raw`acl QUERY urlpath_regex cgi-bin \?`, "cache deny QUERY"]);
  expect(policy.rules).toEqual([{ match: { paths: ["*cgi-bin*"] }, strategy: "PureProxy" }]);
  expect(about(2)).toContain("does not see the query");
});

test("a pattern does not inherit the lifetime of a later one", () => {
  const { policy } = squid(["refresh_pattern /a/ 0 10% 1440", "refresh_pattern . 5 0% 5"]);
  expect(policy.defaultTtl).toBeUndefined();
  expect(policy.rules).toEqual([
    { match: { paths: ["*/a/*"] }, heuristic: { factor: 0.1, max: "1d" } },
    { match: { paths: ["*"] }, defaultTtl: "5m" },
  ]);
});

test("a pool with no limit keeps its clients out of the later pools", () => {
  const { site } = squid([
    "acl lan src 10.0.0.0/8",
    "acl boss src 10.0.0.0/9",
    "delay_pools 2",
    "delay_class 1 1",
    "delay_parameters 1 none",
    "delay_access 1 allow boss",
    "delay_class 2 3",
    "delay_parameters 2 1024/2048 -1/-1 100/200",
    "delay_access 2 allow lan",
  ]);
  expect(site.delayPools).toEqual([
    { match: { from: ["10.128.0.0/9"] }, aggregate: { rate: "1Ki", burst: "2Ki" }, client: { rate: 100, burst: 200 } },
  ]);
});

test("conditions, unknown directives and values that a field refuses are reported by line", () => {
  const lines = [
    "if ${process_number} = 2",
    "cache_mem 1 GB",
    "else",
    "cache_mem 2 GB",
    "endif",
    "cache_men 3 GB",
    "cache_swap_low 99",
  ];
  const { site, about } = squid(lines);
  expect(site.store).toEqual({ memory: "2Gi" });
  expect(about(2)).toContain("not taken");
  expect(about(6)).toContain("did you mean cache_mem?");
  expect(about(7)).toBe("dropped: spec.store.watermarks.low cannot take it: set low to no more than high");
});
