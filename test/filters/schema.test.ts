import { expect, test } from "vitest";
import { siteSettings } from "../../crds/cache-site.ts";
import { referencesIn } from "../../crds/fields/reference.ts";
import { AUTHENTICATE } from "./rig.ts";

const parse = (spec: object) => siteSettings.safeParse({ origins: [{ url: "http://origin.test" }], ...spec });

test.each([
  [{ access: [{ action: "Authenticate" }] }, "give basicAuth"],
  [{ access: [{ ...AUTHENTICATE, action: "Allow" }] }, "give basicAuth"],
  [{ access: [{ action: "Allow", ban: {} }] }, "bans nobody"],
  [{ access: [{ ...AUTHENTICATE, basicAuth: { ...AUTHENTICATE.basicAuth, realm: 'a"b' } }] }, "no quote"],
  [{ requestHeaders: [{ match: {} }] }, "give set, remove or both"],
  [{ requestHeaders: [{ set: { host: "a" } }] }, "cannot change"],
  [{ responseHeaders: [{ remove: ["Cache-Status"] }] }, "cannot change"],
  [{ responseHeaders: [{ set: { A: "b\r\nC: d" } }] }, "printable ASCII"],
  [{ hsts: { maxAge: "never" } }, "finite"],
  [{ hsts: { preload: true } }, "needs includeSubdomains"],
  [{ rateLimits: [{ requests: 1, per: 0 }] }, "above zero"],
  [{ delayPools: [{ match: {} }] }, "at least one"],
  [{ delayPools: [{ client: { rate: 0 } }] }, "above zero"],
])("%j is refused", (spec, remedy) => {
  expect(parse(spec).error.issues.map(({ message }) => message)).toEqual([expect.stringContaining(remedy)]);
});

const PAGES = { errorPages: { configMapRef: { name: "pages" } } };

test.each([
  [{ access: [AUTHENTICATE] }, { htpasswd: "ada:plain" }, "line 1"],
  [PAGES, {}, "no page"],
  [PAGES, { "403.htm": "" }, "403.htm names no page"],
  [PAGES, { "403.html": "{{ mesage }}" }, "403.html has {{ mesage }}"],
  [PAGES, { "403.html": "x".repeat(70_000) }, "over 64Ki"],
])("what %j refers to is checked before it reaches a replica", (spec, data, fault) => {
  const [reference] = referencesIn(siteSettings, parse(spec).data);
  expect(reference.validate(data)).toContain(fault);
});
