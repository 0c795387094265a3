import { expect, test } from "vitest";
import { cacheSiteSpec } from "../../crds/cache-site.ts";
import { referencesIn } from "../../crds/fields/reference.ts";
import { resolveSiteSpec } from "../../operator/plan/resolve.ts";
import { basicAuth } from "./rig.ts";

const origins = [{ url: "http://origin.test" }];
const REVERSE = { mode: "Reverse", origins };
const ref = { name: "login", key: "value" };
const parent = { name: "p", url: "http://squid:3128" };
const listener = { name: "http", port: 3128 };
const from = ["10.0.0.0/8"];
const parse = (spec: object) => cacheSiteSpec.safeParse({ mode: "Forward", ...spec });

test.each([
  [{ origins }, "origins is for Reverse mode"],
  [{ hosts: ["a.test"] }, "hosts is for Reverse mode"],
  [{ ...REVERSE, forward: {} }, "set mode to Forward"],
  [{ ...REVERSE, listeners: [{ ...listener, intercept: true }] }, "set mode to Forward"],
  [{ ...REVERSE, access: [{ action: "Deny", except: [{ to: from }] }] }, "`to` is for Forward mode"],
  [{ ...REVERSE, hierarchy: { parents: [{ ...parent, match: { to: from } }] } }, "`to` is for Forward mode"],
  [{ listeners: [{ ...listener, http2: true }] }, "remove http2"],
  [{ forward: { connectPorts: ["443-80"] } }, "from a lower port"],
  [{ forward: { connectPorts: ["1-70000"] } }, "up to 65535"],
  [{ forward: { httpPorts: ["http"] } }, "write a port"],
  [{ forward: { tls: { serverName: "a.test" } } }, "remove tls.serverName"],
  [{ access: [{ action: "Deny", match: { users: ["eve"] } }] }, "give basicAuth"],
  [{ access: [{ action: "Allow", match: { users: ["ada"] }, basicAuth }] }, "use the action Authenticate"],
  [{ access: [{ action: "Authenticate", basicAuth: { ...basicAuth, forwardCredentials: true } }] }, "never go"],
  [{ hierarchy: { parents: [{ ...parent, url: "http://squid/path" }] } }, "no path"],
  [{ hierarchy: { parents: [parent, parent] } }, "a name of its own"],
  [{ hierarchy: { parents: [parent], siblings: [parent] } }, "a name of its own"],
  [{ hierarchy: { parents: [{ ...parent, tls: {} }] } }, "https://"],
  [{ hierarchy: { parents: [{ ...parent, credentialsSecretName: "login", forwardCredentials: true }] } }, "not both"],
  [{ hierarchy: { queryTimeout: "never" } }, "from 1ms to 1m"],
  [{ hierarchy: { answer: { from } } }, "give icp, htcp or both"],
  [{ hierarchy: { answer: { from, htcp: { port: 1 } } }, purge: { from, htcp: {} } }, "one HTCP port"],
  [{ mode: "Reverse", replicaOf: { name: "a", url: "http://home", secretRef: ref }, hierarchy: {} }, "from its home"],
])("%j is refused", (spec, remedy) => {
  expect(parse(spec).error.issues.map(({ message }) => message)).toEqual([expect.stringContaining(remedy)]);
});

test("a parent's login is checked before it reaches a replica", () => {
  const { data } = parse({ hierarchy: { parents: [{ ...parent, credentialsSecretName: "login" }] } });
  const [{ validate }] = referencesIn(cacheSiteSpec, data);
  const faults = ["a\r\n", "\n", "a:b"].map((username) => validate({ username, password: "c" }));
  expect(faults).toEqual([undefined, expect.stringContaining("is empty"), expect.stringContaining("colon")]);
});

test("the pod and the Service get the UDP ports, and the HTCP one only once", () => {
  const spec = { mode: "Forward", hierarchy: { answer: { from, icp: {}, htcp: {} } } };
  for (const purge of [undefined, { from, htcp: {} }]) {
    const { ports } = resolveSiteSpec({ spec: { ...spec, purge } }, {});
    const listed = ports.map(({ name, protocol, servicePort }) => `${name} ${protocol} ${servicePort}`);
    expect(listed).toEqual(["htcp UDP 4827", "icp UDP 3130", "http TCP 8080"]);
  }
});

test.each([{ esi: { mode: "Always" } }, { rules: [{ match: { hosts: ["a.test"] }, esi: { mode: "Marked" } }] }])(
  "a policy with %j is for Reverse mode only",
  (policy) => {
    const errorsOf = (site: object, spec: object) =>
      resolveSiteSpec({ spec: { ...site, policyRef: { name: "pages" } } }, { policy: () => ({ spec }) }).errors;
    expect(errorsOf({ mode: "Forward" }, policy)).toMatchObject([
      { path: ["spec", "policyRef", "name"], message: expect.stringContaining("pages turns esi on") },
    ]);
    expect(errorsOf(REVERSE, policy)).toBeUndefined();
    expect(errorsOf({ mode: "Forward" }, { esi: { mode: "Never" } })).toBeUndefined();
  },
);
