import type { BundleOptions } from "./bundle.ts";
import { TestClock } from "./context.ts";
import { startLink } from "./link.ts";
import { startPool, type PoolOptions } from "./pool.ts";
import { until } from "./until.ts";

export const SECRET = "a-secret-for-tests";

export interface RemoteOptions extends PoolOptions {
  /** More fields for its `replicaOf`, and for its entry among the home's `remotes`. */
  replicaOf?: object;
  listing?: object;
  /** What its own Secret holds, if not what the home's does. */
  secret?: string;
  /** The names of earlier remotes, for its `replicaOf.backups`. */
  backups?: string[];
}

export interface SitesOptions {
  home?: PoolOptions;
  /** By name. Default: `tokyo`. */
  remotes?: Record<string, RemoteOptions>;
}

type Pool = Awaited<ReturnType<typeof startPool>>;

/** A pool whose first replica takes the requests that name none. */
function withShortcuts(pool: Pool) {
  const names = ["get", "open", "request", "purge", "status", "metric"] as const;
  const shortcuts = names.map((name) => [name, (...args) => pool.replicas[0][name](...args)]);
  return { ...pool, ...Object.fromEntries(shortcuts) };
}

/**
 * A home and its remotes in this process, each a pool of one replica unless it says otherwise, on one clock. A relay
 * stands between each remote and the home, and gives connections to the home's replicas in turn.
 */
export async function startSites({ home: homeOptions = {}, remotes: wanted = { tokyo: {} } }: SitesOptions = {}) {
  const clock = homeOptions.clock ?? new TestClock();
  const secretRef = (key: string) => ({ name: "links", key });
  const listed = Object.entries(wanted).map(([name, { listing }]) => ({
    name,
    secretRef: secretRef(name),
    ...listing,
  }));
  const links = Object.fromEntries(listed.map(({ name }) => [name, SECRET]));

  /** An edit's `site` and `secrets` go on top of what links the sites. */
  async function start(name: string, options: PoolOptions, site: object, secrets: Record<string, string>) {
    const linked = (given: BundleOptions) => ({
      ...given,
      ...(given.site && { site: { ...site, ...given.site } }),
      ...(given.secrets && { secrets: { links: secrets, ...given.secrets } }),
    });
    const pool = await startPool({ replicas: 1, clock, name, ...linked({ site: {}, secrets: {}, ...options }) });
    return { ...withShortcuts(pool), edit: (changes: BundleOptions) => pool.edit(linked(changes)) };
  }

  const home = await start("home", homeOptions, { remotes: listed }, links);
  const remotes = {};
  for (const [name, { replicaOf: more, listing: _, secret = SECRET, backups = [], ...options }] of Object.entries(
    wanted,
  )) {
    let turn = 0;
    const relay = await startLink(
      () => (remotes[name]?.pinned ?? home.replicas[turn++ % home.replicas.length])?.address,
    );
    const ways = await Promise.all(backups.map((backup) => startLink(() => remotes[backup].replicas[0]?.address)));
    const urls = ways.length > 0 && { backups: ways.map(({ address }) => `http://${address}`) };
    const replicaOf = { name, url: `http://${relay.address}`, secretRef: secretRef(name), ...urls, ...more };
    const pool = await start(name, options, { origins: undefined, replicaOf }, { [name]: secret });
    const every = (state: string) =>
      until(() => pool.replicas.every((replica) => replica.status().replicaOf.state === state));
    remotes[name] = {
      ...pool,
      replicaOf,
      /** `hold()` cuts the way to the home, `release()` mends it, and `reset()` breaks its connections. */
      relay,
      /** The same, for the way to each of its backups. */
      ways,
      /** Set it to a replica of the home to send every new link there. */
      pinned: undefined,
      /** Resolve when every running replica has a link, or knows that it has none. */
      linked: () => every("Up"),
      unlinked: () => every("Down"),
    };
  }

  return {
    clock,
    origin: home.origin,
    home,
    remotes,
    /** The first of them. */
    remote: Object.values(remotes)[0],
    /** The home's `remotes`. */
    listed,

    async [Symbol.asyncDispose]() {
      await home.origin.close();
      for (const remote of Object.values(remotes)) {
        for (const way of [remote.relay, ...remote.ways]) way.close();
        await remote[Symbol.asyncDispose]();
      }
      await home[Symbol.asyncDispose]();
    },
  };
}
