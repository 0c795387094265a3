// The sites whose data folders are pinned. A later release's fixtures come from these too, so only add to them.
import { cacheSite, replicaPolicy, secret } from "../../harness/up.ts";
import { FOR_EVER, HOST, type Page } from "../rig.ts";

export const LARGE = "0123456789".repeat(1000);
export const TEXT = "All work and no play. ".repeat(150);
export const LINK_SECRETS = { tokyo: "the secret of tokyo", vault: "the secret of vault" };
/** The password is `secret`. */
const HTPASSWD = "ada:{SHA}5en6G6MezRroT3XKqkdPOmY/BfQ=\n";
export const AS_ADA = { authorization: `Basic ${btoa("ada:secret")}` };
export const DATABASE_TOKEN = "the-token-of-the-database";

function ranges(headers: object): Page {
  return (request, response) => {
    const [, first = 0, wanted = Infinity] = /^bytes=(\d+)-(\d+)$/.exec(request.headers.range ?? "") ?? [];
    const last = Math.min(Number(wanted), LARGE.length - 1);
    const part = LARGE.slice(Number(first), last + 1);
    response.writeHead(request.headers.range ? 206 : 200, {
      "Cache-Control": FOR_EVER,
      "Content-Length": part.length,
      ...(request.headers.range && { "Content-Range": `bytes ${first}-${last}/${LARGE.length}` }),
      ...headers,
    });
    response.end(part);
  };
}

export const PAGES: Record<string, Page> = {
  "/hard/tag": () => ({ "Surrogate-Key": "hard-tag other" }),
  "/soft/tag": () => ({ "Surrogate-Key": "soft-tag other" }),
  "/authorized": () => ({ "Cache-Control": `public, ${FOR_EVER}` }),
  "/stripped": () => ({ "Set-Cookie": "visit=1" }),
  "/varied": ({ headers }) => ({ Vary: "Accept-Language", "Content-Language": headers["accept-language"] ?? "none" }),
  "/tagged": () => ({ "Surrogate-Key": "news" }),
  "/sliced": ranges({ ETag: '"large"' }),
  "/fragment": ranges({}),
  "/compressed": (_request, response) => {
    const headers = { "Content-Type": "text/html", "Content-Length": TEXT.length, "Cache-Control": FOR_EVER };
    response.writeHead(200, { ...headers, ETag: '"text"' }).end(TEXT);
  },
  "/sitemap.xml": (_request, response) => {
    const urls = ["/listed", "/tagged", "/withdrawn"].map((path) => `<url><loc>http://${HOST}${path}</loc></url>`);
    response.writeHead(200, { "Cache-Control": "no-store" }).end(`<urlset>${urls.join("")}</urlset>`);
  },
};

export const FILES = { "www/files/index.html": "the index", "www/files/a.txt": "a file" };

const store = { disk: "16Mi", maxEntrySize: "4Ki" };
/** With so long a delay, nothing is given up for lost while a test runs. */
const purge = { from: ["127.0.0.1"], maxDelay: "1h" };
const keyed = { match: { paths: ["/keyed"] }, key: { headers: ["X-Device"], cookies: ["theme"], sortQuery: true } };

/** Two sites of one replica each. `solo` has every kind of entry and purge, and `busy` a journal that has rotated. */
export function loneSites(originUrl: string, policy: object = {}, moreOrigins: object[] = []) {
  const origins = [{ url: originUrl, match: { headers: { "X-Canary": ["yes"] } } }, { url: originUrl }, ...moreOrigins];
  return [
    cacheSite("solo", { origins, store, purge, policyRef: { name: "lone" } }),
    cacheSite("busy", { origins: [{ url: originUrl }], store: { disk: "16Mi" }, purge }),
    replicaPolicy("lone", { setCookie: "Strip", rules: [keyed], ...policy }),
  ];
}

export const secrets = [
  secret("links", LINK_SECRETS),
  secret("users", { htpasswd: HTPASSWD }),
  secret("database", { username: "shop", password: "unused", token: DATABASE_TOKEN }),
];
const secretRef = (key: string) => ({ name: "links", key });

/** No server listens on this socket. The origin is there for what a home tells its remotes about it. */
const database = {
  url: "mysql://database.invalid/shop",
  socket: "absent.sock",
  credentialsSecretName: "database",
  tokenSecretRef: { name: "database", key: "token" },
  reads: [{ name: "product", sql: "SELECT :id", parameters: [{ name: "id", type: "Integer" }] }],
  writes: [{ name: "clear", sql: "DELETE FROM products", invalidates: [{ read: "product" }] }],
};

/** A home that uses every field of what it sends to its remotes. */
export function homeSite(originUrl: string, more: object = {}) {
  return [
    cacheSite("home", {
      replicas: 2,
      hosts: [HOST],
      origins: [
        { directory: "www", cacheControl: FOR_EVER, match: { paths: ["/files/*"] } },
        { url: originUrl },
        { database },
      ],
      store,
      purge,
      policyRef: { name: "home" },
      access: [
        { action: "Deny", match: { paths: ["/denied"] } },
        {
          action: "Authenticate",
          match: { paths: ["/members"] },
          basicAuth: { secretRef: { name: "users", key: "htpasswd" } },
        },
      ],
      requestHeaders: [{ set: { "X-Request-Rule": "home" } }],
      responseHeaders: [{ set: { "X-Response-Rule": "home" } }],
      warm: { sitemaps: [`http://${HOST}/sitemap.xml`], interval: "never", rate: 1000 },
      remotes: [
        { name: "tokyo", url: "http://tokyo.test", secretRef: secretRef("tokyo") },
        { name: "vault", role: "Backup", secretRef: secretRef("vault") },
      ],
      ...more,
    }),
    replicaPolicy("home", { rules: [keyed] }),
  ];
}

export function remoteSite(name: string, homeAddress: string, replicaOf: object = {}, more: object = {}) {
  return cacheSite(name, {
    replicaOf: { name, url: `http://${homeAddress}`, secretRef: secretRef(name), ...replicaOf },
    ...more,
  });
}

export const tokyoSite = (homeAddress: string) =>
  remoteSite("tokyo", homeAddress, { shipAccessLog: {} }, { store, purge });
export const vaultSite = (homeAddress: string) => remoteSite("vault", homeAddress, { role: "Backup" });
