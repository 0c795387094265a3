import type { Bundle, RenderedConfig, ReplicaReport } from "../crds/rendered.ts";
import { type Admin, startAdmin } from "./admin/admin.ts";
import type { Context } from "./runtime/component.ts";
import type { Role } from "./runtime/role.ts";

/** Each kind's code is loaded only where it runs. */
async function createRole(kind: RenderedConfig["kind"], context: Context): Promise<Role> {
  if (kind === "CacheSite") return (await import("./site/site.ts")).createSite(context);
  return (await import("./redirect/redirector.ts")).createRedirector(context);
}

/** How often a starting replica checks whether its report has changed, since peers wait for its peer listener. */
const STARTING_REPORT_MS = 20;

/** A sidecar's lifecycle: it applies each configuration in turn, reports which one it runs, and drains when told to. */
export class Replica {
  readonly #context: Context;
  #running: { role: Role; admin: Admin } | undefined;
  #config: RenderedConfig | undefined;
  #rejected: ReplicaReport["rejected"];
  #state: "new" | "starting" | "ready" | "leaving" = "new";
  #latest: Bundle | undefined;
  #work: Promise<void> = Promise.resolve();
  #reported = "";
  readonly #startedAt = new Date().toISOString();

  constructor(context: Context) {
    this.#context = context;
  }

  /** Rejects only if the replica cannot go on: it has no admin listener, or could not start to serve. */
  run(): Promise<never> {
    return new Promise((_, fail) => {
      this.#context.host.watchBundle((bundle) => {
        this.#latest = bundle;
        // Of several edits that arrive while one is being applied, only the last matters.
        this.#work = this.#work
          .then(() => (bundle === this.#latest ? this.#apply(bundle, fail) : undefined))
          .catch(fail);
      });
    });
  }

  async drain(): Promise<void> {
    const { host } = this.#context;
    const graceMs = this.#state === "ready" ? host.drainGraceMs : 0;
    this.#state = "leaving";
    await this.#work;
    this.#report();
    if (this.#config) await this.#running?.role.drain(graceMs);
    await this.#running?.admin.close();
    await host.close();
  }

  async #apply(bundle: Bundle, fail: (error: unknown) => void): Promise<void> {
    if (this.#state === "leaving") return;
    const { log } = this.#context;
    const { config } = bundle;
    const { role } = (this.#running ??= await this.#create(config.kind));
    try {
      await role.configure(bundle);
      [this.#config, this.#rejected] = [config, undefined];
      log.level = (config.kind === "CacheSite" ? config.site : config.redirector).logLevel.toLowerCase();
      log.info({ serial: config.serial }, "the configuration is live");
    } catch (error) {
      this.#reject(config, error);
    }
    this.#report(true);
    if (this.#config && this.#state === "new") this.#start(role, this.#config).catch(fail);
  }

  async #create(kind: RenderedConfig["kind"]): Promise<{ role: Role; admin: Admin }> {
    const role = await createRole(kind, this.#context);
    const admin = await startAdmin(this.#context, {
      isReady: () => this.#state === "ready",
      status: () => this.#status(role),
      routes: (server) => role.routes?.(server),
    });
    return { role, admin };
  }

  async #start(role: Role, config: RenderedConfig): Promise<void> {
    this.#state = "starting";
    const reporting = setInterval(() => this.#report(), STARTING_REPORT_MS);
    try {
      await role.start();
      if (this.#state !== "starting") return;
      this.#state = "ready";
      this.#context.log.info(role.addresses(), "ready");
    } catch (error) {
      if (this.#state !== "starting") return;
      this.#reject(config, error);
      throw error;
    } finally {
      clearInterval(reporting);
      this.#report();
    }
  }

  #reject({ serial }: RenderedConfig, error: unknown): void {
    this.#rejected = { serial, message: error instanceof Error ? error.message : String(error) };
    this.#context.log.error(
      { serial, cause: this.#rejected.message },
      "the configuration is refused, and nothing has changed",
    );
  }

  #describe(): ReplicaReport | undefined {
    if (!this.#running) return undefined;
    const { role, admin } = this.#running;
    const ready = this.#state === "ready";
    return { serial: this.#config?.serial, ready, rejected: this.#rejected, ...role.addresses(), admin: admin.address };
  }

  #status(role: Role): Record<string, unknown> {
    const { kind, name, namespace } = this.#config ?? this.#latest!.config;
    const identity = { kind, name, namespace, replica: this.#context.host.replica, startedAt: this.#startedAt };
    return { ...identity, ...this.#describe(), ...(this.#config && role.status()) };
  }

  #report(evenIfSame = false): void {
    const report = this.#describe();
    const text = JSON.stringify(report);
    if (!report || (text === this.#reported && !evenIfSame)) return;
    this.#reported = text;
    this.#context.host.report(report);
  }
}
