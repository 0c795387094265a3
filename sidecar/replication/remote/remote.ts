import { prettifyError } from "zod";
import { sizeBytes } from "../../../crds/fields/units.ts";
import type { Bundle, SiteConfig } from "../../../crds/rendered.ts";
import { backupOf } from "../../../crds/site/backup.ts";
import type { HomeStatus } from "../../../crds/site/replication-status.ts";
import { compilePartitions } from "../../origin/groups.ts";
import type { Context, PreparedChange } from "../../runtime/component.ts";
import { compileAccessLogFormat } from "../../telemetry/access-log-formats.ts";
import { Hop } from "../../upstream/loop-detection.ts";
import { upstreamTlsSettings } from "../../upstream/settings.ts";
import type { Upstream } from "../../upstream/upstream.ts";
import type { Backup } from "../backup/backup.ts";
import type { Shared } from "../create.ts";
import { governed, type HomeConfig, homeConfigSchema as termsSchema, withOwnHost } from "../home-config.ts";
import { keysOf } from "../link/keys.ts";
import type { Subscriber } from "../link/links.ts";
import { LogShipper } from "../log/shipper.ts";
import type { ReplicationReport } from "../metrics.ts";
import { BackupLinks } from "./backup-links.ts";
import { type BackupFetch, withBackups } from "./fallback.ts";
import { HomeRules } from "./home-rules.ts";
import { loadHomeConfig, saveHomeConfig } from "./saved-home-config.ts";
import { Uplink, type UplinkRoute } from "./uplink.ts";
import { createHomeUpstream, fetchOverUplink } from "./upstream.ts";

/** How long a starting replica waits to hear from its home, before it takes clients by what it had saved. */
const FIRST_WORD_MS = 5000;

function routeOf(bundle: Bundle<SiteConfig>): UplinkRoute {
  const { name, url, secretRef, tls } = bundle.config.site.replicaOf!;
  const field = "spec.replicaOf";
  return {
    name,
    url,
    keys: keysOf(name, secretRef, field, bundle),
    tls: tls && upstreamTlsSettings(tls, field, bundle),
  };
}

/** This replica's part in a site that copies another. */
export class Remote {
  readonly upstream: Upstream;
  readonly front: HomeRules;
  readonly shipper: LogShipper;
  uplink: Uplink | undefined;
  /** Set while this site is a Backup. */
  backup: Backup | undefined;
  /** Why the home's terms are not in force, if they came and could not be taken. */
  termsFault: string | undefined;

  readonly #context: Context;
  readonly #shared: Shared;
  readonly #fromHome: Upstream;
  readonly #backups: BackupLinks;
  readonly #heard = Promise.withResolvers<void>();
  #terms: HomeConfig | undefined;
  #route: UplinkRoute | undefined;
  #backupUrls: string[] = [];
  #hop: Hop | undefined;
  #partition: Upstream["partition"] = () => "";
  #isStarted = false;
  /** Whether the terms have come over the present link. */
  #isTold = false;
  #saving: Promise<void> = Promise.resolve();
  #retiring: Promise<unknown> = Promise.resolve();

  constructor(context: Context, shared: Shared) {
    [this.#context, this.#shared] = [context, shared];
    this.front = new HomeRules(context, shared.handler);
    this.shipper = new LogShipper(shared.links, context.log);
    this.#backups = new BackupLinks(context, (message) => this.#borrowTerms(message));
    this.#fromHome = createHomeUpstream({
      clock: context.clock,
      purges: shared.pool.purges,
      uplink: () => this.uplink,
      hop: () => this.#hop!,
      partition: (request) => this.#partition(request),
    });
    this.upstream = withBackups(this.#fromHome, () => this.#standIns(), shared.pool.purging.log);
  }

  /** Also gives the bundles that the door, and the parts behind it, are to run on. */
  async prepare(bundle: Bundle<SiteConfig>): Promise<PreparedChange & Record<"inner" | "outer", Bundle<SiteConfig>>> {
    const route = routeOf(bundle);
    if (!this.#route)
      this.#terms = termsSchema.safeParse(await loadHomeConfig(this.#context.host.dataDir, route.keys)).data;
    const terms = this.#terms;
    const front = this.front.prepare(terms, bundle.config.site);
    const replicaOf = bundle.config.site.replicaOf!;
    const { shipAccessLog, backups = [] } = replicaOf;
    const settings = backupOf(replicaOf);
    const backup = settings && (this.backup ?? (await this.#newBackup()));
    const asBackup = backup?.prepare(replicaOf, settings!, terms);
    const partition = compilePartitions(terms?.origins ?? []);
    return {
      inner: terms ? governed(bundle, terms) : bundle,
      outer: terms ? withOwnHost(bundle, terms) : bundle,
      commit: () => {
        front.commit();
        this.shipper.format = shipAccessLog && terms && compileAccessLogFormat(terms.rules.accessLog);
        this.shipper.bufferBytes = sizeBytes(shipAccessLog?.buffer ?? 0);
        [this.#partition, this.#hop, this.#route] = [partition, new Hop(bundle), route];
        if (!backup) this.#retiring = Promise.all([this.#retiring, this.backup?.close()]);
        [this.backup, this.#backupUrls] = [backup, backups];
        asBackup?.commit();
        if (terms) this.#save(terms);
        if (this.#isStarted) this.#link();
      },
    };
  }

  status(): ReplicationReport["replicaOf"] {
    const state = this.uplink?.state;
    const roundTripMs = state?.is === "up" ? state.wire.roundTripMs : undefined;
    const accessLog = this.shipper.bufferBytes > 0 ? this.shipper.report : undefined;
    const [backup, backups] = [this.backup?.status(), this.#backups.status()];
    return { url: this.#route!.url, ...this.#sighting(), backup, backups, roundTripMs, accessLog };
  }

  #sighting(): HomeStatus {
    const { uplink, termsFault } = this;
    const seen = { lastSeen: uplink?.lastSeenMs === undefined ? undefined : new Date(uplink.lastSeenMs).toISOString() };
    if (uplink?.state.is === "down") return { state: "Down", ...uplink.state.fault, ...seen };
    if (termsFault) return { state: "Down", reason: "RulesRefused", message: termsFault, ...seen };
    return { state: uplink?.state.is === "up" && this.#isTold ? "Up" : "Unknown", ...seen };
  }

  async start(): Promise<void> {
    this.#isStarted = true;
    const uplink = this.#link();
    const deadline = AbortSignal.timeout(FIRST_WORD_MS);
    deadline.addEventListener("abort", () => this.#heard.resolve());
    await uplink.settled(deadline);
    const others = this.#backups.uplinks;
    if (uplink.state.is !== "up") await Promise.all(others.map((other) => other.settled(deadline)));
    const mayBorrow = !this.front.isOpen && others.some(({ state }) => state.is === "up");
    if (uplink.state.is === "up" || mayBorrow) await this.#heard.promise;
    await this.backup?.start();
  }

  async close(): Promise<void> {
    this.#heard.resolve();
    await this.shipper.close();
    await Promise.all([this.backup?.close(), this.#retiring, this.#backups.close(), this.uplink?.close()]);
    await this.front.close();
    await this.#saving;
  }

  /** The home sends its terms when a link opens, and after each edit. */
  followTerms(): Subscriber {
    this.#isTold = false;
    return {
      message: async (message) => {
        await this.#takeTerms(message);
        if (!this.#isTold) this.backup?.relinked();
        this.#isTold = true;
      },
    };
  }

  /** A backup's terms are second-hand, so they count only until the home's own have been heard. */
  async #borrowTerms(message: unknown): Promise<void> {
    if (!this.#terms && !this.termsFault) await this.#takeTerms(message);
  }

  async #takeTerms(message: unknown): Promise<void> {
    try {
      const { data, error } = termsSchema.safeParse(message);
      if (error)
        throw new Error(`${prettifyError(error).replace(/\s+/g, " ")}; upgrade this site to the home's release`);
      if (JSON.stringify(data) !== JSON.stringify(this.#terms)) {
        this.#terms = data;
        await this.#shared.reconfigure();
      }
      this.termsFault = undefined;
    } catch (error) {
      this.termsFault = `the home's rules cannot be taken, so no client is served: ${(error as Error).message}`;
      this.#terms = undefined;
      this.front.shut();
      this.#context.log.error({ cause: this.termsFault }, "the home's rules are refused");
      this.#save(null);
    }
    this.#heard.resolve();
  }

  async #newBackup(): Promise<Backup> {
    const { Backup } = await import("../backup/backup.ts");
    // Two must never write to one folder.
    await this.#retiring;
    return new Backup(this.#context, this.#shared, {
      upstream: this.#fromHome,
      requestFor: (url, headers) => this.front.requestFor(url, headers),
      isLinked: () => this.#sighting().state === "Up",
    });
  }

  #standIns(): BackupFetch[] {
    const { backup } = this;
    const others = this.#backups.uplinks.map(
      (uplink): BackupFetch =>
        (request, ask) =>
          fetchOverUplink(uplink, request, ask, this.#context.clock),
    );
    return backup ? [(request, ask) => backup.fetch(request, ask), ...others] : others;
  }

  #link(): Uplink {
    void this.backup?.start();
    this.#backups.link(this.#backupUrls, this.#route!);
    this.uplink?.setRoute(this.#route!);
    return (this.uplink ??= new Uplink(this.#context, this.#shared.links, this.#route!));
  }

  #save(terms: HomeConfig | null): void {
    const { host, log } = this.#context;
    const { keys } = this.#route!;
    this.#saving = this.#saving
      .then(() => saveHomeConfig(host.dataDir, keys, terms))
      .catch((err: unknown) => log.warn({ err }, "the home's rules could not be saved for a restart"));
  }
}
