import type { ReadyReplica } from "../../cli/up/pool.ts";
import { startLink } from "../harness/link.ts";
import { cacheSite, redirector, replicaPolicy, secret, startUp } from "../harness/up.ts";
import type { Dice } from "./dice.ts";
import { MAX_DELAY_MS } from "./ledger.ts";
import { mountVolume } from "./machine.ts";

export const HOST = "site.test";
/** With much less, a replica withholds all that it may of its store, and a leak would have nowhere to show. */
export const STORE_MEMORY_BYTES = 96 * 1024 * 1024;
export const TARGETS = ["http://127.0.0.1:8080", "http://127.0.0.1:8082"];

const key = secret("link", { edge: "a secret for the soak" });
const secretRef = { name: "link", key: "edge" };
const shared = {
  hosts: [HOST, "127.0.0.1"],
  purge: { from: ["127.0.0.1"], maxDelay: MAX_DELAY_MS / 1000 },
  store: { memory: STORE_MEMORY_BYTES, disk: "128Mi" },
};

/** A home of three replicas with a Redirector of two, and under another `up` a remote of two, behind a relay. */
export async function startWorld(originUrl: string, dice: Dice, plant: boolean) {
  const homeResources = ({ edition, replicas }) => [
    key,
    replicaPolicy("home", {
      sliceSize: "64Ki",
      uncacheableFor: "3s",
      fillTimeout: edition % 2 ? "2s" : "10s",
      ...(plant && { setCookie: "Store" }),
    }),
    cacheSite("home", {
      ...shared,
      replicas,
      store: { ...shared.store, eviction: ["S3FIFO", "LRU", "GDSF"][edition % 3] },
      listeners: [{ name: "http", port: 8080 }],
      origins: [{ url: originUrl, timeouts: { firstByte: edition % 2 ? "2s" : "60s" } }],
      policyRef: { name: "home" },
      responseHeaders: [{ set: { "X-Edition": String(edition) } }],
      remotes: [{ name: "edge", url: TARGETS[1], addresses: ["127.0.0.1"], secretRef }],
    }),
    redirector("front", {
      hosts: [HOST],
      siteRef: { name: "home", url: TARGETS[0] },
      replicas: 2,
      heartbeat: { interval: edition % 2 ? "1s" : "2s" },
      http: { port: 8081 },
      dns: { port: 5353, nameservers: ["ns.example.org"] },
    }),
  ];

  async function run(name: string, resources: object[]) {
    const volume = mountVolume(name, 576);
    const up = Object.assign(await startUp(resources, { args: ["--data-dir", volume] }), { volume, refusals: 0 });
    // Reading the events keeps `up.replicas` current. It fails, and ends the soak, if the runner ends.
    void (async () => {
      for (;;) if ((await up.next()).event === "refused") up.refusals++;
    })();
    return up;
  }

  const settings = { edition: 0, replicas: 3 };
  const home = await run("home", homeResources(settings));
  const link = await startLink(() => dice.pick(world.replicas("home")).listeners.http);
  const replicaOf = { name: "edge", url: `http://${link.address}`, secretRef, shipAccessLog: {} };
  const listeners = [{ name: "http", port: 8082 }];
  const runs = [home];
  const world = {
    runs,
    home,
    link,
    settings,
    save: () => home.save(homeResources(settings)),
    /** As of the last time that all of their `up` was ready. */
    replicas: (...names: string[]): ReadyReplica[] =>
      runs.flatMap((up) => up.replicas).filter(({ name }) => names.includes(name)),
  };
  runs.push(await run("edge", [key, cacheSite("edge", { ...shared, replicas: 2, listeners, replicaOf })]));
  return world;
}
export type World = Awaited<ReturnType<typeof startWorld>>;

export const nameOf = ({ name, index }: ReadyReplica) => `${name}-${index}`;
