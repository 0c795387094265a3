import { prettifyError } from "zod";
import { sizeBytes } from "../../../crds/fields/units.ts";
import type { Bundle, SiteConfig } from "../../../crds/rendered.ts";
import { backupOf } from "../../../crds/site/backup.ts";
import type { HomeStatus } from "../../../crds/site/replication-status.ts";
import type { Stage } from "../../http/stage.ts";
import { compilePartitions } from "../../origin/groups.ts";
import type { Component, Context, PreparedChange } from "../../runtime/component.ts";
import { compileAccessLogFormat } from "../../telemetry/access-log-formats.ts";
import type { AccessRecordSink } from "../../telemetry/telemetry.ts";
import type { LoopDetection } from "../../upstream/loop-detection.ts";
import { upstreamTlsSettings } from "../../upstream/settings.ts";
import type { Upstream } from "../../upstream/upstream.ts";
import type { Backup } from "../backup/backup.ts";
import type { ReplicationDependencies } from "../dependencies.ts";
import { HOME_CONFIG_TOPIC, type HomeConfig, homeConfigSchema as termsSchema, withHomeConfig } from "../home-config.ts";
import { keysOf } from "../link/keys.ts";
import type { Subscriber } from "../link/links.ts";
import { LogShipper } from "../log/shipper.ts";
import type { ReplicationReport } from "../metrics.ts";
import { PROGRESS_TOPIC, reportProgress } from "../purge/progress.ts";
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

export interface RemoteDependencies extends ReplicationDependencies {
  loops: LoopDetection;
  /** Applies the running configuration again, because the home's part of it has changed. */
  reapplyConfig(): Promise<void>;
}

/** This replica's part in a site that copies another. */
export class Remote implements Component {
  /** Takes the place of the rest of the miss path. */
  readonly homeThenBackups: Stage<Upstream>;
  readonly homeRules: HomeRules;
  readonly shipper: LogShipper;
  uplink: Uplink | undefined;
  /** Set while this site is a Backup. */
  backup: Backup | undefined;
  /** Why the home's terms are not in force, if they came and could not be taken. */
  termsFault: string | undefined;

  readonly #context: Context;
  readonly #shared: RemoteDependencies;
  readonly #fromHome: Upstream;
  readonly #backups: BackupLinks;
  readonly #heard = Promise.withResolvers<void>();
  #terms: HomeConfig | undefined;
  #route: UplinkRoute | undefined;
  #backupUrls: string[] = [];

  #partition: Upstream["partition"] = () => "";
  #isStarted = false;
  /** Whether the terms have come over the present link. */
  #isTold = false;
  #saving: Promise<void> = Promise.resolve();
  #retiring: Promise<unknown> = Promise.resolve();

  constructor(context: Context, shared: RemoteDependencies) {
    [this.#context, this.#shared] = [context, shared];
    this.homeRules = new HomeRules(context);
    this.shipper = new LogShipper(shared.links, context.log);
    this.#backups = new BackupLinks(context, (message) => this.#borrowTerms(message));
    this.#fromHome = createHomeUpstream({
      clock: context.clock,
      purges: shared.purges,
      uplink: () => this.uplink,

      partition: (request) => this.#partition(request),
    });
    this.homeThenBackups = () => withBackups(this.#fromHome, () => this.#standIns(), shared.purgeService.log);
  }

  /** The configuration that this site is to run on: the given one, with what the home has last sent. */
  async withHomeConfig(bundle: Bundle<SiteConfig>): Promise<Bundle<SiteConfig>> {
    if (!this.#route) {
      const saved = await loadHomeConfig(this.#context.host.dataDir, routeOf(bundle).keys);
      this.#terms = termsSchema.safeParse(saved).data;
    }
    return this.#terms ? withHomeConfig(bundle, this.#terms) : bundle;
  }

  /** Where access records go besides this site's own log. */
  get accessLog(): AccessRecordSink | undefined {
    return this.shipper.format && this.shipper;
  }

  async prepare(bundle: Bundle<SiteConfig> & { home?: HomeConfig }): Promise<PreparedChange> {
    const route = routeOf(bundle);
    const terms = bundle.home;
    const front = this.homeRules.prepare(terms, bundle.config.site);
    const replicaOf = bundle.config.site.replicaOf!;
    const { shipAccessLog, backups = [] } = replicaOf;
    const settings = backupOf(replicaOf);
    const backup = settings && (this.backup ?? (await this.#newBackup()));
    const asBackup = backup?.prepare(replicaOf, settings!, terms);
    const partition = compilePartitions(terms?.origins ?? []);
    return {
      commit: () => {
        front.commit();
        this.shipper.format = shipAccessLog && terms && compileAccessLogFormat(terms.rules.accessLog);
        this.shipper.bufferBytes = sizeBytes(shipAccessLog?.buffer ?? 0);
        [this.#partition, this.#route] = [partition, route];
        const { links, purgeService } = this.#shared;
        links.topic(HOME_CONFIG_TOPIC, () => this.#followTerms());
        links.topic(PROGRESS_TOPIC, (channel) => reportProgress(channel, purgeService.log));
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
    const mayBorrow = !this.homeRules.isOpen && others.some(({ state }) => state.is === "up");
    if (uplink.state.is === "up" || mayBorrow) await this.#heard.promise;
    await this.backup?.start();
  }

  async close(): Promise<void> {
    this.#heard.resolve();
    await this.shipper.close();
    await Promise.all([this.backup?.close(), this.#retiring, this.#backups.close(), this.uplink?.close()]);
    await this.homeRules.close();
    await this.#saving;
  }

  /** The home sends its terms when a link opens, and after each edit. */
  #followTerms(): Subscriber {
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
        await this.#shared.reapplyConfig();
      }
      this.termsFault = undefined;
    } catch (error) {
      this.termsFault = `the home's rules cannot be taken, so no client is served: ${(error as Error).message}`;
      this.#terms = undefined;
      this.homeRules.shut();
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
      upstream: this.#shared.loops.stage(this.#fromHome),
      requestFor: (url, headers) => this.homeRules.requestFor(url, headers),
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
