import { describe, expect, test } from "vitest";
import { renderedConfig } from "../../crds/rendered.ts";
import { errorsOf, planned, POOL_KEY } from "./planning.ts";

const purge = { tokenSecretRef: { name: "purge", key: "token" } };
const withToken = (token, options?) => ({ there: { secret: { purge: { token, other: "unrelated" } } }, ...options });

describe("the serial", () => {
  const serialOf = (spec, options?) => planned(spec, options).bundle.config.serial;

  test("is the same whether defaults are written out or not, and whatever the order of a map", () => {
    expect(serialOf({ mode: "Reverse", store: { memory: "256Mi" } })).toBe(serialOf({}));
    const under = (headers) => ({ there: { policy: { p: { spec: { rules: [{ match: { headers } }] } } } } });
    const spec = { policyRef: { name: "p" } };
    expect(serialOf(spec, under({ a: ["1"], b: ["2"] }))).toBe(serialOf(spec, under({ b: ["2"], a: ["1"] })));
  });

  test("follows the site, its policy and its Secrets, and none of them changes the pod", () => {
    const plans = [
      planned({}),
      planned({ hosts: ["example.org"] }),
      planned({ policyRef: { name: "p" } }, { there: { policy: { p: { spec: { strategy: "Ttl" } } } } }),
      planned({ purge }, withToken("one")),
      planned({ purge }, withToken("two")),
    ];
    expect(new Set(plans.map(({ bundle }) => bundle.config.serial)).size).toBe(plans.length);
    for (const { pod } of plans) expect(pod).toEqual(plans[0].pod);
  });

  test("does not follow what a sidecar never sees", () => {
    const workload = {
      replicas: 5,
      service: { type: "NodePort" },
      podTemplate: { spec: { nodeSelector: { a: "b" } } },
    };
    expect(serialOf(workload, { image: "spindrift:2" })).toBe(serialOf({}));
  });
});

test("the ConfigMap holds the bundle's configuration, in a form that a sidecar reads back", () => {
  const { ConfigMap, bundle } = planned();
  expect(renderedConfig.parse(JSON.parse(ConfigMap.data["config.json"]))).toEqual(bundle.config);
});

test("only the named key of a Secret is copied, and only to the generated Secret", () => {
  const { objects, bundle, Secret } = planned({ purge }, withToken("s3cret"));
  const stored = JSON.parse(Buffer.from(Secret.data["secrets.json"], "base64").toString());
  expect(stored).toEqual({ ...bundle.secrets, poolKey: POOL_KEY, values: { purge: { token: "s3cret" } } });
  expect(JSON.stringify(objects)).not.toMatch(new RegExp(`s3cret|${POOL_KEY}`));
  const other = planned({ purge }, withToken("s3cret", { poolKey: "another" }));
  expect(other.bundle.config.secretsDigest).not.toBe(bundle.config.secretsDigest);
});

test.for([
  [{ orgins: [] }, {}, "spec.orgins: there is no such field"],
  [{ policyRef: { name: "p" } }, {}, "spec.policyRef.name: there is no ReplicaPolicy p in namespace web"],
  [{ policyRef: { name: "p" } }, { there: { policy: { p: { spec: { ttl: "x" } } } } }, "p is not valid: spec.ttl"],
  [{ purge }, {}, "spec.purge.tokenSecretRef: there is no Secret purge"],
  [{ purge }, { there: { secret: { purge: {} } } }, "Secret purge has no key token"],
  [{ purge: { tokenSecretRef: { name: "purge", key: "constructor" } } }, withToken("a"), "has no key constructor"],
  [{ purge }, withToken("two words"), "Secret purge: a purge token takes"],
  [{ purge }, withToken("a".repeat(1_000_001)), "is over 1 MB"],
  [{ purge: { tokenSecretRef: { name: "wiki-cache", key: "a" } } }, {}, "the name of the generated Secret"],
  [{ listeners: [{ name: "http", port: 0 }] }, {}, "spec.listeners[0].port: port 0 works only under"],
  [{ listeners: [{ name: "http", port: 9091 }] }, {}, "spec.listeners[0]"],
  [{ listeners: [{ name: "admin", port: 80 }] }, {}, "spec.listeners[0].name"],
  [{ listeners: [8080, 8081].map((port) => ({ name: `p${port}`, port, servicePort: 80 })) }, {}, "spec.listeners"],
  [{ service: { loadBalancerClass: "a" } }, {}, "need type LoadBalancer"],
  [{}, { name: "www.example.org" }, "metadata.name: a name starts with a letter"],
])("%j is refused", ([spec, options, complaint]) => {
  expect(errorsOf(spec, options)).toEqual([expect.stringContaining(complaint)]);
});

test("the Service has each listener's port and HTCP's, and never the admin or peer port", () => {
  const { Service } = planned({
    listeners: [{ name: "web", port: 8080, servicePort: 80 }],
    purge: { from: ["10.0.0.0/8"], htcp: {} },
  });
  expect(Service.spec.ports).toEqual([
    { name: "htcp", protocol: "UDP", port: 4827, targetPort: "htcp" },
    { name: "web", protocol: "TCP", port: 80, targetPort: "web" },
  ]);
});

test("every field of `service` reaches the Service", () => {
  const spec = { type: "LoadBalancer", externalTrafficPolicy: "Local", ipFamilyPolicy: "PreferDualStack" };
  const metadata = { labels: { team: "web" }, annotations: { "example.org/internal": "true" } };
  const balancer = { loadBalancerClass: "example.org/lb", loadBalancerSourceRanges: ["10.0.0.0/8", "192.0.2.1"] };
  expect(planned({ service: { ...spec, ...metadata, ...balancer } }).Service).toMatchObject({
    metadata,
    spec: { ...spec, ...balancer, loadBalancerSourceRanges: ["10.0.0.0/8", "192.0.2.1/32"] },
  });
});

test("the memory limit, the volume and the shape follow the store", () => {
  const { pod, ConfigMap } = planned({ store: { memory: "1Gi", disk: "8Gi" } });
  expect(pod.spec.containers[0].resources.limits.memory).toBe(`${1536 + 128}Mi`);
  expect(pod.spec.volumes).toContainEqual({ name: "data", emptyDir: { sizeLimit: `${11 * 1024}Mi` } });
  expect(pod.spec.containers[0].env).toContainEqual({ name: "SPINDRIFT_SHAPE", value: ConfigMap.data.shape });
  expect(ConfigMap.data.shape).not.toBe(planned().ConfigMap.data.shape);
});

test("a NetworkPolicy opens the listeners to all, the peer port to the pool, and the admin port to those named", () => {
  const adminFrom = [{ namespaceSelector: {} }];
  const { NetworkPolicy, Deployment } = planned({}, { isolation: { adminFrom } });
  expect(NetworkPolicy.spec.ingress).toEqual([
    { ports: [{ port: "http", protocol: "TCP" }] },
    { ports: [{ port: 9091, protocol: "TCP" }], from: [{ podSelector: Deployment.spec.selector }] },
    { ports: [{ port: 9090, protocol: "TCP" }], from: adminFrom },
  ]);
  expect(planned().NetworkPolicy).toBeUndefined();
});

describe("a Redirector", () => {
  const spec = { hosts: ["www.example.org"], siteRef: { name: "wiki" }, dns: {}, service: { type: "LoadBalancer" } };
  const site = { spec: { origins: [{ url: "http://web" }] }, addresses: ["192.0.2.1"], ports: { http: 80 } };
  const options = { kind: "Redirector", there: { site: { wiki: site } } };

  test("is on port 53 by UDP and TCP, sees its clients' addresses, and targets its site", () => {
    const { Service, bundle } = planned(spec, options);
    expect(Service.metadata.name).toBe("wiki-redirector");
    expect(Service.spec.ports.map(({ port, protocol }) => `${port}/${protocol}`)).toEqual(["53/UDP", "53/TCP"]);
    expect(Service.spec.externalTrafficPolicy).toBe("Local");
    expect(bundle.config.redirector.targets).toMatchObject([{ name: "wiki", addresses: ["192.0.2.1"] }]);
  });

  test("names a site or a listener that is not there", () => {
    expect(errorsOf(spec, { kind: "Redirector" })).toEqual([expect.stringContaining("there is no CacheSite wiki")]);
    const siteRef = { name: "wiki", listener: "https" };
    expect(errorsOf({ ...spec, siteRef }, options)).toEqual([expect.stringContaining("no listener named https")]);
  });
});
