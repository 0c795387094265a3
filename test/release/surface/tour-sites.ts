// The sites of the tour, and the requests that provoke their reasons. Only add to them.
import { cacheSite, redirector, replicaPolicy } from "../../harness/up.ts";
import { AS_ADA, homeSite, PAGES, remoteSite } from "../data/sites.ts";
import { FOR_EVER, HOST, type Page } from "../rig.ts";

const template =
  (src: string): Page =>
  (_request, response) => {
    const headers = { "Cache-Control": FOR_EVER, "Surrogate-Control": 'content="ESI/1.0"' };
    response.writeHead(200, headers).end(`<esi:include src="${src}"/>`);
  };

export const TOUR_PAGES: Record<string, Page> = {
  ...PAGES,
  "/private": () => ({ "Cache-Control": "private" }),
  "/no-store": () => ({ "Cache-Control": "no-store" }),
  "/expired": () => ({ "Cache-Control": "max-age=0" }),
  "/stale": () => ({ "Cache-Control": "max-age=0, stale-while-revalidate=3600" }),
  "/vary-star": () => ({ Vary: "*" }),
  "/failing": (_request, response) => void response.writeHead(500).end(),
  "/hanging-up": (request) => void request.socket.destroy(),
  "/unanswered": () => {},
  "/dated": () => ({ "Last-Modified": "Thu, 01 Jan 2015 00:00:00 GMT" }),
  "/esi/whole": template("/plain"),
  "/esi/foreign": template("http://other.test/"),
  "/esi/denied": template("/denied"),
  "/esi/status": template("/failing"),
  "/esi/too-deep": template("/esi/too-deep"),
  "/esi/malformed": template('"<'),
};

export const ROUTING = { "prefixes.txt": "198.51.100.0\t24\t64500\n", "links.txt": "64500|64501|0\n" };

/** `nowhere` refuses connections, and nothing answers on the UDP port `silentPort`. */
export function firstSites(originUrl: string, nowhere: string, silentPort: number) {
  const [{ spec }] = homeSite(originUrl);
  const home = {
    ...spec,
    replicas: 1,
    displayName: "Home",
    listeners: [...spec.listeners, { name: "https", port: 0, tls: { secretName: "certificate" } }],
    trustedProxies: ["127.0.0.1"],
    origins: [...spec.origins, { url: `http://${nowhere}`, match: { paths: ["/refused"] } }],
    failover: { retries: 1, failures: 1000 },
    access: [...spec.access, { action: "Deny", match: { paths: ["/trap"] }, ban: {} }],
    rateLimits: [{ match: { paths: ["/limited"] }, requests: 1, per: "1h" }],
    warm: { ...spec.warm, sitemaps: [...spec.warm.sitemaps, `http://${HOST}/failing`] },
    remotes: [
      ...spec.remotes.map((remote) => ({ ...remote, url: undefined })),
      { name: "mirror", role: "Mirror", url: `http://${nowhere}`, disabled: true },
    ],
  };
  const rules = [
    { match: { paths: ["/pure"] }, strategy: "PureProxy" },
    { match: { paths: ["/offline"] }, offline: true },
    { match: { paths: ["/dated"] }, strategy: "Adaptive" },
    { match: { paths: ["/watched"] }, strategy: "Invalidate" },
    { match: { paths: ["/personal"] }, key: { cookies: ["user"] } },
  ];
  const policy = {
    bypassCookies: ["session"],
    clientDirectives: "Honor",
    heartbeat: { interval: "100ms" },
    adaptation: { interval: "500ms", initial: "PureProxy", minRequests: 10, weights: { stale: 0 } },
    esi: { mode: "Marked", streamAfter: "1m" },
    rules,
  };
  const egress = {
    mode: "Forward",
    access: [{ action: "Allow", match: { from: ["127.0.0.1"], to: ["127.0.0.1"] } }],
    forward: { httpPorts: [Number(new URL(originUrl).port), Number(nowhere.split(":")[1])] },
    purge: { from: ["127.0.0.1"], htcp: { port: 0 } },
    hierarchy: {
      siblings: [
        { name: "asked", url: `http://${nowhere}` },
        { name: "queried", url: `http://${nowhere}`, query: { protocol: "Icp", port: silentPort } },
      ],
      queryTimeout: "10ms",
      answer: { from: ["127.0.0.1"], icp: { port: 0 }, htcp: { port: 0 } },
    },
  };
  const front = {
    hosts: [HOST],
    policy: "AS",
    targets: [
      { name: "live", url: originUrl, addresses: ["127.0.0.1"], asn: 64501 },
      { name: "dead", url: `http://${nowhere}`, addresses: ["127.0.0.1"] },
    ],
    pins: [{ from: ["203.0.113.0/24"], targets: ["live"] }],
    heartbeat: { failures: 1, interval: "1h" },
    http: { port: 0 },
    dns: { port: 0, nameservers: ["ns.other.test"] },
    routing: { sources: Object.keys(ROUTING).map((path) => ({ path })) },
  };
  return [
    cacheSite("home", home),
    replicaPolicy("home", policy),
    cacheSite("egress", egress),
    redirector("front", front),
  ];
}

export const laterSites = (home: string, nowhere: string) => [
  remoteSite("tokyo", home, { shipAccessLog: {}, backups: [`http://${nowhere}`] }, { policyRef: { name: "own" } }),
  replicaPolicy("own", {}),
  remoteSite("vault", home, { role: "Backup" }),
];

const fromAfar = { "x-forwarded-for": "192.0.2.1" };

/** Requests to the home, in order, as `[method and target, headers]`. */
export const REQUESTS: [string, object?][] = [
  ["GET /plain", { referer: "http://other.test/", "user-agent": "tour" }],
  ["GET /plain"],
  ["GET /plain", { "cache-control": "no-cache" }],
  ["GET /plain", { "cache-control": "no-store" }],
  ["GET /plain", { "if-match": '"v1"' }],
  ["GET /plain", { cookie: "session=1" }],
  ["GET /plain", { authorization: "Bearer token" }],
  ["GET /plain", { connection: "upgrade", upgrade: "websocket" }],
  ["GET /plain", { host: "other.test" }],
  ["GET /plain", { host: "no host" }],
  ["OPTIONS /plain", { "max-forwards": "0" }],
  ["POST /plain"],
  ["GET /plain"],
  ["PURGE /plain"],
  ["PURGE /plain", fromAfar],
  ["PURGE /plain", { "x-ban-url": "." }],
  ["GET /absent", { "cache-control": "only-if-cached" }],
  ["GET /varied", { "accept-language": "de" }],
  ["GET /varied", { "accept-language": "fr" }],
  ...["expired", "expired", "stale", "stale", "limited", "limited"].map((name) => [`GET /${name}`]),
  ...["private", "no-store", "stripped", "vary-star", "failing", "hanging-up", "refused"].map((name) => [
    `GET /${name}`,
  ]),
  ...["pure", "offline", "watched", "denied", "members", "db/product"].map((name) => [`GET /${name}`]),
  ...["whole", "foreign", "denied", "status", "too-deep", "malformed"].map((name) => [`GET /esi/${name}`]),
  ["GET /members", { authorization: `Basic ${btoa("ada:wrong")}` }],
  ["GET /members", AS_ADA],
  ["GET /trap", fromAfar],
  ["GET /plain", fromAfar],
];
