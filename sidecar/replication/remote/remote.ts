import { sizeBytes } from "../../../crds/fields/units.ts";
import type { Bundle, SiteConfig } from "../../../crds/rendered.ts";
import { backupOf, type BackupSettings } from "../../../crds/site/backup.ts";
import type { HomeStatus } from "../../../crds/site/replication-status.ts";
import type { Stage } from "../../http/stage.ts";
import { compilePartitions } from "../../origin/groups.ts";
import type { Component, Context, PreparedChange, SiteBundle } from "../../runtime/component.ts";
import { compileAccessLogFormat } from "../../telemetry/access-log-formats.ts";
import type { AccessRecordSink } from "../../telemetry/telemetry.ts";
import type { LoopDetection } from "../../upstream/loop-detection.ts";
import { upstreamTlsSettings } from "../../upstream/settings.ts";
import type { Upstream } from "../../upstream/upstream.ts";
import type { Backup } from "../backup/backup.ts";
import type { ReplicationDependencies } from "../dependencies.ts";
import { HOME_CONFIG_TOPIC, type HomeConfig, withHomeConfig } from "../home-config.ts";
import { linkKeysOf } from "../link/keys.ts";
import type { Subscriber } from "../link/links.ts";
import { LogShipper } from "../log/shipper.ts";
import type { ReplicationReport } from "../metrics.ts";
import { PROGRESS_TOPIC, reportProgress } from "../purge/progress.ts";
import { BackupLinks } from "./backup-links.ts";
import { fetchOver } from "./fetch.ts";
import { HomeConfigReceiver } from "./home-config-receiver.ts";
import { HomeRules } from "./home-rules.ts";
import { Uplink, type UplinkRoute } from "./uplink.ts";
import { type BackupFetch, refetchingPurged, withBackups } from "./upstream.ts";

/** How long a starting replica waits for its home's configuration, before it takes clients with the saved one. */
const FIRST_CONFIG_MS = 5000;

function routeOf(bundle: Bundle<SiteConfig>): UplinkRoute {
  const { name, url, secretRef, tls } = bundle.config.site.replicaOf!;
  const field = "spec.replicaOf";
  return {
    name,
    url,
    keys: linkKeysOf(name, secretRef, field, bundle),
    tls: tls && upstreamTlsSettings(tls, field, bundle),
  };
}

export interface RemoteDependencies extends ReplicationDependencies {
  loops: LoopDetection;
  /** Applies the running configuration again, because the home's part of it has changed. */
  reapplyConfig(): Promise<void>;
}

/** What a replica does in a site that has a home. */
export class Remote implements Component {
  /** Takes the place of the rest of the miss path. */
  readonly homeThenBackups: Stage<Upstream>;
  readonly homeRules: HomeRules;
  /** Set while this site is a Backup. */
  backup: Backup | undefined;
  /** Where access records go besides this site's own log. */
  accessLog: AccessRecordSink | undefined;

  readonly #context: Context;
  readonly #deps: RemoteDependencies;
  readonly #homeConfig: HomeConfigReceiver;
  readonly #shipper: LogShipper;
  readonly #home: Upstream;
  readonly #backupLinks: BackupLinks;
  readonly #firstConfig = Promise.withResolvers<void>();
  #uplink: Uplink | undefined;
  #route: UplinkRoute | undefined;
  #backupUrls: string[] = [];
  #partition: Upstream["partition"] = () => "";
  #isStarted = false;
  /** Whether the home's configuration has arrived over the current link. */
  #linkHasConfig = false;
  #closingBackup: Promise<unknown> = Promise.resolve();

  constructor(context: Context, deps: RemoteDependencies) {
    [this.#context, this.#deps] = [context, deps];
    this.homeRules = new HomeRules(context);
    this.#homeConfig = new HomeConfigReceiver(context, {
      apply: deps.reapplyConfig,
      revoke: () => this.homeRules.clear(),
    });
    this.#shipper = new LogShipper(deps.links, context.log);
    // A Backup's copy of the configuration may be out of date, so it is used only if the home has sent none.
    this.#backupLinks = new BackupLinks(context, async (message) => {
      if (!this.#homeConfig.current && !this.#homeConfig.error) await this.#receiveConfig(message);
    });
    const overUplink: Upstream = {
      fetch: (request, outgoing) => fetchOver(this.#uplink, context.clock)(request, outgoing),
      partition: (request) => this.#partition(request),
    };
    this.#home = refetchingPurged(overUplink, deps.purges);
    this.homeThenBackups = () => withBackups(this.#home, () => this.#backupFetches(), deps.purgeService.log);
  }

  /** The configuration that this site is to run on: the given one, with what the home has last sent. */
  async withHomeConfig(bundle: Bundle<SiteConfig>): Promise<Bundle<SiteConfig>> {
    if (!this.#route) await this.#homeConfig.load(routeOf(bundle).keys);
    return this.#homeConfig.current ? withHomeConfig(bundle, this.#homeConfig.current) : bundle;
  }

  async prepare(bundle: SiteBundle<HomeConfig>): Promise<PreparedChange> {
    const route = routeOf(bundle);
    const { home, config } = bundle;
    const rulesChange = this.homeRules.prepare(home, config.site);
    const replicaOf = config.site.replicaOf!;
    const { shipAccessLog, backups = [] } = replicaOf;
    const settings = backupOf(replicaOf);
    const backup = settings && (this.backup ?? (await this.#newBackup(settings)));
    const backupChange = backup?.prepare(replicaOf, settings!, home);
    const partition = compilePartitions(home?.origins ?? []);
    return {
      commit: () => {
        rulesChange.commit();
        const format = shipAccessLog && home && compileAccessLogFormat(home.rules.accessLog);
        this.#shipper.configure(format, sizeBytes(shipAccessLog?.buffer ?? 0));
        this.accessLog = format && this.#shipper;
        [this.#partition, this.#route] = [partition, route];
        const { links, purgeService } = this.#deps;
        links.topic(HOME_CONFIG_TOPIC, () => this.#subscribeToConfig());
        links.topic(PROGRESS_TOPIC, (channel) => reportProgress(channel, purgeService.log));
        if (!backup) this.#closingBackup = Promise.all([this.#closingBackup, this.backup?.close()]);
        [this.backup, this.#backupUrls] = [backup, backups];
        backupChange?.commit();
        this.#homeConfig.commit(route.keys, home);
        if (this.#isStarted) this.#link();
      },
    };
  }

  status(): ReplicationReport["replicaOf"] {
    const state = this.#uplink?.state;
    const roundTripMs = state?.is === "up" ? state.connection.roundTripMs : undefined;
    const [backup, backups, accessLog] = [this.backup?.status(), this.#backupLinks.status(), this.#shipper.status()];
    return { url: this.#route!.url, ...this.#linkStatus(), backup, backups, roundTripMs, accessLog };
  }

  async start(): Promise<void> {
    this.#isStarted = true;
    const uplink = this.#link();
    const deadline = AbortSignal.timeout(FIRST_CONFIG_MS);
    deadline.addEventListener("abort", () => this.#firstConfig.resolve());
    await uplink.settled(deadline);
    const backups = this.#backupLinks.uplinks;
    if (uplink.state.is !== "up") await Promise.all(backups.map((backup) => backup.settled(deadline)));
    const needsBackup = !this.homeRules.hasRules && backups.some(({ state }) => state.is === "up");
    if (uplink.state.is === "up" || needsBackup) await this.#firstConfig.promise;
    await this.backup?.start();
  }

  async close(): Promise<void> {
    this.#firstConfig.resolve();
    await this.#shipper.close();
    await Promise.all([this.backup?.close(), this.#closingBackup, this.#backupLinks.close(), this.#uplink?.close()]);
    await this.homeRules.close();
    await this.#homeConfig.close();
  }

  #linkStatus(): HomeStatus {
    const { state, lastSeenMs } = this.#uplink ?? {};
    const { error } = this.#homeConfig;
    const lastSeen = lastSeenMs === undefined ? undefined : new Date(lastSeenMs).toISOString();
    if (state?.is === "down") return { state: "Down", ...state.fault, lastSeen };
    if (error) return { state: "Down", reason: "RulesRefused", message: error, lastSeen };
    return { state: state?.is === "up" && this.#linkHasConfig ? "Up" : "Unknown", lastSeen };
  }

  /** The home sends its configuration when a link opens, and after each edit. */
  #subscribeToConfig(): Subscriber {
    this.#linkHasConfig = false;
    return {
      message: async (message) => {
        await this.#receiveConfig(message);
        // Anything may have changed at the home while there was no link.
        if (!this.#linkHasConfig) this.backup?.syncer.requestFullSync();
        this.#linkHasConfig = true;
      },
    };
  }

  async #receiveConfig(message: unknown): Promise<void> {
    await this.#homeConfig.receive(message);
    this.#firstConfig.resolve();
  }

  async #newBackup(settings: BackupSettings): Promise<Backup> {
    const { Backup } = await import("../backup/backup.ts");
    // Two Backups must never write to one folder.
    await this.#closingBackup;
    return new Backup(this.#context, settings, {
      ...this.#deps,
      upstream: this.#deps.loops.stage(this.#home),
      requestFor: (url, headers) => this.homeRules.requestFor(url, headers),
      isLinked: () => this.#linkStatus().state === "Up",
    });
  }

  #backupFetches(): BackupFetch[] {
    const others = this.#backupLinks.uplinks.map((uplink) => fetchOver(uplink, this.#context.clock));
    return this.backup ? [this.backup.fetch, ...others] : others;
  }

  #link(): Uplink {
    void this.backup?.start();
    this.#backupLinks.link(this.#backupUrls, this.#route!);
    this.#uplink?.setRoute(this.#route!);
    return (this.#uplink ??= new Uplink(this.#context, this.#deps.links, this.#route!));
  }
}
