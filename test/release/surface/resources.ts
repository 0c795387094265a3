// Resources for `spindrift render` that between them use every top-level field. Only add to them.
import { cacheSite, redirector, replicaPolicy, secret } from "../../harness/up.ts";
import { makeCertificate } from "../../redirect/certificate.ts";

const { cert, key } = await makeCertificate("www.site.test");

export const SECRET_VALUES = {
  certificate: { "tls.crt": cert, "tls.key": key },
  keys: {
    purge: "the-token-for-purging",
    link: "the secret of a link",
    htpasswd: "ada:{SHA}5en6G6MezRroT3XKqkdPOmY/BfQ=\n",
    token: "the-token-of-the-database",
    username: "shop",
    password: "unused",
  },
};

const keyRef = (name: string) => ({ name: "keys", key: name });
const listeners = [{ name: "http", port: 8080 }];
const hosts = ["www.site.test"];
const replicaOf = { url: "https://home.site.test", secretRef: keyRef("link") };

const home = {
  replicas: 3,
  hosts,
  displayName: "Home",
  logLevel: "Debug",
  listeners: [
    { name: "http", port: 8080, servicePort: 80, proxyProtocol: { from: ["10.0.0.0/8"] } },
    { name: "https", port: 8443, servicePort: 443, tls: { secretName: "certificate" }, http2: true },
  ],
  trustedProxies: ["10.0.0.0/8"],
  trustedHeader: "Forwarded",
  limits: { connectionsPerClient: 100 },
  access: [
    { action: "Deny", match: { paths: ["/.git/*"] }, ban: {} },
    { action: "Authenticate", match: { paths: ["/admin/*"] }, basicAuth: { secretRef: keyRef("htpasswd") } },
  ],
  rateLimits: [{ requests: 100, per: "1s" }],
  delayPools: [{ client: { rate: "1Mi" } }],
  requestHeaders: [{ remove: ["X-Debug"] }],
  responseHeaders: [{ set: { "X-Frame-Options": "DENY" } }],
  redirectToHttps: {},
  hsts: {},
  errorPages: { configMapRef: { name: "pages" } },
  accessLog: { format: "Combined" },
  origins: [
    { url: "http://origin.site.test", healthCheck: { path: "/healthz" } },
    { url: "https://spare.site.test", backup: true, tls: { serverName: "spare.site.test" } },
    { directory: "/var/lib/www", match: { paths: ["/files/*"] } },
    {
      database: {
        url: "mysql://database.site.test/shop",
        credentialsSecretName: "keys",
        tokenSecretRef: keyRef("token"),
        reads: [{ name: "product", sql: "SELECT :id", parameters: [{ name: "id", type: "Integer" }] }],
        writes: [{ name: "clear", sql: "DELETE FROM products", invalidates: [{ read: "product" }] }],
      },
    },
  ],
  failover: { retries: 1 },
  store: { memory: "64Mi", disk: "128Mi", eviction: "LRU" },
  purge: { from: ["10.0.0.0/8"], tokenSecretRef: keyRef("purge") },
  warm: { sitemaps: ["https://www.site.test/sitemap.xml"] },
  remotes: [
    { name: "tokyo", url: "https://tokyo.site.test", addresses: ["192.0.2.1"], asn: 64500, secretRef: keyRef("link") },
    { name: "vault", role: "Backup", secretRef: keyRef("link") },
    { name: "mirror", role: "Mirror", url: "https://mirror.site.test", weight: 2 },
  ],
  policyRef: { name: "pages" },
  service: { type: "LoadBalancer", labels: { team: "web" }, annotations: { note: "public" } },
  podTemplate: { metadata: { labels: { team: "web" } } },
};

const egress = {
  mode: "Forward",
  forward: { connectPorts: [443] },
  listeners: [{ name: "proxy", port: 3128 }],
  access: [{ action: "Allow", match: { from: ["10.0.0.0/8"] } }],
  purge: { from: ["10.0.0.0/8"], htcp: {} },
  hierarchy: {
    parents: [{ name: "parent", url: "http://parent.site.test:3128", credentialsSecretName: "keys" }],
    siblings: [{ name: "sibling", url: "http://sibling.site.test:3128", query: { protocol: "Icp" } }],
    answer: { from: ["10.0.0.0/8"], icp: {}, htcp: {} },
  },
};

const front = {
  hosts,
  siteRef: { name: "home", url: "https://www.site.test" },
  targets: [{ name: "listed", url: "https://listed.site.test", addresses: ["192.0.2.2"] }],
  policy: "AS",
  pins: [{ from: ["198.51.100.0/24"], targets: ["tokyo"] }],
  fallback: { url: "https://status.site.test", addresses: ["192.0.2.3"] },
  heartbeat: { path: "/healthz" },
  trustedProxies: ["10.0.0.0/8"],
  http: { port: 8080 },
  dns: { nameservers: ["ns.other.test"] },
  routing: { sources: [{ path: "/var/lib/www/routing.txt" }] },
};

export const RESOURCES = [
  ...Object.entries(SECRET_VALUES).map(([name, values]) => secret(name, values)),
  { apiVersion: "v1", kind: "ConfigMap", metadata: { name: "pages" }, data: { "502.html": "<p>Sorry.</p>" } },
  replicaPolicy("pages", {
    strategy: "Adaptive",
    staleIfError: "1h",
    bypassCookies: ["session*"],
    key: { ignoreQuery: ["utm_*"] },
    esi: { mode: "Always" },
    rules: [{ match: { paths: ["/files/*"] }, strategy: "Invalidate" }],
  }),
  cacheSite("home", home),
  cacheSite("tokyo", {
    listeners,
    policyRef: { name: "pages" },
    replicaOf: {
      ...replicaOf,
      name: "tokyo",
      backups: ["https://vault.site.test"],
      pathPrefix: "/eu",
      shipAccessLog: {},
    },
  }),
  cacheSite("vault", {
    listeners,
    replicaOf: { ...replicaOf, name: "vault", role: "Backup", backup: { size: "1Gi" } },
  }),
  cacheSite("egress", egress),
  redirector("front", front),
  // This site answers only for its `hosts`, so a Redirector that names it with no `url` carries a warning.
  redirector("warned", { hosts, siteRef: { name: "home" }, http: { port: 8080 } }),
];
