import fc from "fast-check";
import { expect, test } from "vitest";
import { type RequestSet, toRuleScope } from "../../cli/import/match/request-set.ts";
import { urlCondition } from "../../cli/import/match/patterns.ts";
import { parseAddress } from "../../sidecar/http/address.ts";
import { Fields } from "../../sidecar/http/fields.ts";
import { compileScope } from "../../sidecar/http/scope.ts";
import { squid } from "./rig.ts";

const HOSTS = ["a.org", "www.a.org", "b.org", "ads.b.org", "axorg"];
const PATHS = ["/", "/a.gif", "/A.GIF", "/img/a.gif", "/img/a.org", "/ads.b.org/x", "/admin/"];
const REQUESTS = HOSTS.flatMap((host) =>
  [80, 8080].flatMap((port) =>
    [...PATHS, ""].flatMap((path) =>
      ["10.0.0.1", "10.1.0.1", "2001:db8::1"].map((client) => {
        const [method, authority] = [path ? "GET" : "CONNECT", port === 80 && path ? host : `${host}:${port}`];
        const url = path ? `http://${authority}${path}` : authority;
        return {
          method,
          scheme: "http",
          host,
          authority,
          path,
          port: 3128,
          toPort: port,
          url,
          client: parseAddress(client),
          headers: Fields.none,
        };
      }),
    ),
  ),
);
const NO_FACTS = { addresses: [], user: "" };

/** Each ACL, and what Squid makes of it. */
const ACLS = {
  "src 10.0.0.0/8": ({ client }) => client.family === 4,
  "src 10.1.0.0/16 ipv6": ({ client }) => client.text !== "10.0.0.1",
  "dstdomain .a.org": ({ host }) => /(^|\.)a\.org$/.test(host),
  "dstdomain www.a.org b.org": ({ host }) => host === "www.a.org" || host === "b.org",
  "dstdom_regex ^ads": ({ host }) => host.startsWith("ads"),
  "dstdom_regex a.org": ({ host }) => /a.org/.test(host),
  "urlpath_regex ^/img/": ({ path }) => path.startsWith("/img/"),
  "urlpath_regex gif$": ({ path }) => path.endsWith("gif"),
  "urlpath_regex -i gif$": ({ path }) => /gif$/i.test(path),
  "urlpath_regex ^/[a-z]+/$": ({ path }) => /^\/[a-z]+\/$/.test(path),
  "url_regex ads": ({ url }) => url.includes("ads"),
  "port 1-1000": ({ toPort }) => toPort === 80,
  "method CONNECT": ({ method }) => method === "CONNECT",
  "proto HTTP": ({ method }) => method !== "CONNECT",
  "time 09:00-17:00": ({ path }) => path.length % 2 === 0,
};

test("imported rules never allow what Squid's deny, and differ only where a line is reported closed", () => {
  const tests = Object.values(ACLS);
  const term = fc.record({ acl: fc.nat(tests.length - 1), negated: fc.boolean() });
  const rule = fc.record({ allows: fc.boolean(), terms: fc.array(term, { minLength: 1, maxLength: 3 }) });
  const property = fc.property(fc.array(rule, { minLength: 1, maxLength: 4 }), (rules) => {
    const spell = ({ acl, negated }) => `${negated ? "!" : ""}acl${acl}`;
    const { site, notes } = squid([
      ...Object.keys(ACLS).map((text, index) => `acl acl${index} ${text}`),
      ...rules.map(({ allows, terms }) => `http_access ${allows ? "allow" : "deny"} ${terms.map(spell).join(" ")}`),
    ]);
    const ours = site.access.map((one) => ({ allows: one.action === "Allow", covers: compileScope(one) }));
    const isExact = !notes.some(({ outcome }) => outcome === "closed");
    const wrong = REQUESTS.filter((request) => {
      const found = rules.find(({ terms }) => terms.every(({ acl, negated }) => tests[acl](request) !== negated));
      const was = found?.allows ?? !rules.at(-1).allows;
      const is = ours.find(({ covers }) => covers(request, NO_FACTS)).allows;
      return is !== was && (is || isExact);
    });
    expect(wrong.map(({ url }) => url)).toEqual([]);
  });
  fc.assert(property, { seed: 1, numRuns: 80 });
});

test.each([
  [".", true],
  [String.raw`\.gif$`, true],
  [String.raw`a\.org`, true],
  [String.raw`b\.org/$`, true],
  [String.raw`^http://a\.org/img/`, true],
  [String.raw`^https?://(www\.)?a\.org(:8080)?/`, true],
  [String.raw`^http://[^/]*\.b\.org/`, true],
  [String.raw`^http://.*\.b\.org/`, true],
  [String.raw`ads.*\.(gif|GIF)$`, true],
  [String.raw`://b\.org`, true],
  [String.raw`^b\.org:80$`, true],
  [String.raw`/[[:lower:]]{3}/`, false],
  ["^ftp:", true],
  ["a.org/", false],
  [String.raw`^http://[a-z]+\.org/`, false],
])("the URL pattern %s lies between its bounds", (text, isExact) => {
  const traffic = { schemes: { http: { paths: ["/*"] } }, hasTunnels: true, isForCache: false };
  const condition = urlCondition({ text, ignoresCase: false }, traffic);
  const urls = (side: keyof RequestSet) =>
    REQUESTS.filter((request) => condition[side].some((one) => compileScope(toRuleScope(one))(request, NO_FACTS))).map(
      ({ url }) => url,
    );
  const matched = REQUESTS.map(({ url }) => url).filter((url) =>
    new RegExp(text.replace("[:lower:]", "a-z")).test(url),
  );
  expect(matched).toEqual(expect.arrayContaining(urls("lower")));
  expect(urls("upper")).toEqual(expect.arrayContaining(matched));
  expect(condition.caveats.length === 0).toBe(isExact);
});
