import type { Bundle, SiteConfig } from "../../crds/rendered.ts";
import type { DoorHooks } from "../filters/desk.ts";
import type { Admitted } from "../filters/fragment.ts";
import type { ClientRequest } from "../http/client-request.ts";
import type { Problem } from "../http/local-response.ts";
import type { Handler, Request } from "../http/request.ts";
import type { Pool } from "../pool/create.ts";
import { type Component, configure, type Context } from "../runtime/component.ts";
import type { Cache } from "../serve/cache.ts";
import type { Store } from "../store/store.ts";
import type { Upstream } from "../upstream/upstream.ts";
import type { Home } from "./home/home.ts";
import { HOME_CONFIG_TOPIC } from "./home-config.ts";
import type { SiteLinks } from "./link/links.ts";
import { LINK_PATH } from "./link/protocol.ts";
import type { LinkServer } from "./link/server.ts";
import { publishReplicationMetrics, type ReplicationReport } from "./metrics.ts";
import { PROGRESS_TOPIC, reportProgress } from "./purge/progress.ts";
import type { Remote } from "./remote/remote.ts";

export interface ReplicationOptions {
  links: SiteLinks;
  origins: Upstream;
  pool: Pool;
  store: Store;
  cache(): Cache;
  /** Answers a request whose URL is the home's. */
  handler: Handler;
  /** The parts behind the door. On a remote they run on the home's hosts and policy. */
  inner(): Component[];
  /** The door, and the parts that go through it. */
  outer(): Component[];
}

export interface Shared extends ReplicationOptions {
  /** Takes the running configuration again, under new terms. */
  reconfigure(): Promise<void>;
}

/** This replica's part in making several sites one CDN. On a site with no other, it only passes calls on. */
export interface Replication {
  /** The site's origins, or its home. */
  upstream: Upstream;
  /** Switches every part of the site to a configuration, or none. */
  configure(bundle: Bundle<SiteConfig>): Promise<void>;
  /** Answers a request that the door has let in. */
  serve: Handler;
  /** Carries on the door's own rehearsal: a remote's cache is handed the request under the home's URL and rules. */
  rehearse(visit: Request, skipAccess: boolean): Request | Problem;
  /** Likewise for a fragment of a page. `target` is the home's, and `door` takes this site's own. */
  admitFragment(target: string, door: (target: string) => Promise<Admitted | Problem>): Promise<Admitted | Problem>;
  hooks: DoorHooks;
  /** A remote dials its home, and waits a bounded time for its first word. */
  start(): Promise<void>;
  /** A home sends its remotes to its other replicas. */
  leave(): void;
  status(): ReplicationReport;
  close(): Promise<void>;
}

/** The display name is a header rule, which the site's own may change. */
function withDisplayName(bundle: Bundle<SiteConfig>): Bundle<SiteConfig> {
  const { site } = bundle.config;
  if (site.displayName === undefined) return bundle;
  const responseHeaders = [{ set: { "X-Served-By": site.displayName } }, ...(site.responseHeaders ?? [])];
  return { ...bundle, config: { ...bundle.config, site: { ...site, responseHeaders } } };
}

export function createReplication(context: Context, options: ReplicationOptions): Replication {
  const { links, origins, handler } = options;
  let home: Home | undefined;
  let remote: Remote | undefined;
  let running: Bundle<SiteConfig> | undefined;
  let state: "new" | "started" | "closed" = "new";
  let work: Promise<unknown> = Promise.resolve();

  /** A home's new terms and an edit of this site may come at once. */
  function inTurn(bundle: () => Bundle<SiteConfig>): Promise<void> {
    const done = work.then(() => (state === "closed" ? undefined : apply(bundle())));
    work = done.catch(() => {});
    return done;
  }
  const shared: Shared = { ...options, reconfigure: () => inTurn(() => running!) };

  async function apply(bundle: Bundle<SiteConfig>): Promise<void> {
    const { remotes, replicaOf } = bundle.config.site;
    // The code of each side is loaded only where it runs.
    const nextHome = remotes && (home ?? new (await import("./home/home.ts")).Home(context, shared));
    const nextRemote = replicaOf && (remote ?? new (await import("./remote/remote.ts")).Remote(context, shared));
    const asHome = nextHome?.prepare(bundle);
    const asRemote = await nextRemote?.prepare(bundle);
    const [formerHome, formerRemote] = [home, remote];
    let closing: Promise<unknown> | undefined;
    const commit = (): void => {
      [home, remote, running] = [nextHome, nextRemote, bundle];
      links.settings = { remotes, replicaOf };
      closing = Promise.all([home ?? formerHome?.close(), remote ?? formerRemote?.close()]);
      asHome?.commit();
      asRemote?.commit();
    };
    const outer = options
      .outer()
      .map((part) => ({ prepare: () => part.prepare(withDisplayName(asRemote?.outer ?? bundle)) }));
    await configure([{ prepare: () => ({ commit }) }, ...options.inner(), ...outer], asRemote?.inner ?? bundle);
    await closing;
    if (!formerRemote && state === "started") void remote?.start();
  }

  links.topic(HOME_CONFIG_TOPIC, (channel) =>
    channel.link.other.role === "Home" ? remote!.followTerms() : home!.bind(channel),
  );
  links.topic(PROGRESS_TOPIC, (channel) =>
    channel.link.other.role === "Home"
      ? reportProgress(channel, options.pool.purging.log)
      : home!.roll.progress.follow(channel),
  );
  const reception = (): LinkServer | undefined => home?.reception ?? remote?.backup?.guests.linkServer;
  const status = (): ReplicationReport => ({ remotes: home?.status(), replicaOf: remote?.status() });
  publishReplicationMetrics(context.metrics, status);

  return {
    upstream: {
      fetch: (request, ask) => (remote?.upstream ?? origins).fetch(request, ask),
      partition: (request) => (remote?.upstream ?? origins).partition(request),
      loop: (request) => (remote?.upstream ?? origins).loop(request),
    },
    configure: (bundle) => inTurn(() => bundle),

    serve: (visit) => (remote ? remote.front.serve(visit as ClientRequest) : handler(visit)),
    rehearse: (visit, skipAccess) => (remote ? remote.front.rehearse(visit as ClientRequest, skipAccess) : visit),
    admitFragment: (target, door) => (remote ? remote.front.admitFragment(target, door) : door(target)),

    hooks: {
      // An Ingress may leave the path of `replicaOf.url` in front.
      link: (visit) => (visit.path.endsWith(LINK_PATH) ? reception()?.receive(visit) : undefined),
      secondLog: () => (remote?.shipper.format ? remote.shipper : undefined),
    },

    async start() {
      state = "started";
      await remote?.start();
    },

    leave: () => reception()?.leave(),
    status,

    async close() {
      state = "closed";
      await work;
      await home?.close();
      await remote?.close();
    },
  };
}
