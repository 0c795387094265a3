import type { Bundle, SiteConfig } from "../../crds/rendered.ts";
import type { ListenerSettings } from "../../crds/site/listeners.ts";
import type { DeclaredPorts } from "../http/authority.ts";
import type { Purpose, RawRequest } from "../http/raw-request.ts";
import type { Clock } from "../runtime/clock.ts";
import type { Component, Context, PreparedChange } from "../runtime/component.ts";
import type { ProxyAccess } from "./access/access-control.ts";
import type { Bans } from "./access/bans.ts";
import { compileErrorPages, type RenderErrorPage } from "./error-pages/error-pages.ts";
import { FilterCompiler, type FilterConfig } from "./filter-config.ts";
import { compileIdentify, type Identifier } from "./identify/identify.ts";
import { rawRequestOf, type SyntheticRequest } from "./identify/synthetic-request.ts";

/** What Forward mode does in its own way. */
export interface ProxyRules {
  identify: Identifier["identify"];
  access: ProxyAccess;
}

interface SiteFiltersDependencies {
  declaredPorts: DeclaredPorts;
  /** Undefined in Reverse mode. */
  proxyRulesFor(bundle: Bundle<SiteConfig>): Promise<ProxyRules | undefined>;
}

/** The site's own filters under the running configuration, and the step before them, which identifies a request. */
export class SiteFilters implements Component {
  current: Partial<FilterConfig> = {};
  identifier!: Identifier;
  renderErrorPage: RenderErrorPage | undefined;
  readonly #compiler: FilterCompiler;
  readonly #clock: Clock;
  readonly #deps: SiteFiltersDependencies;
  #listeners: ListenerSettings[] = [];

  constructor(context: Context, deps: SiteFiltersDependencies) {
    this.#compiler = new FilterCompiler(context);
    this.#clock = context.clock;
    this.#deps = deps;
  }

  get bans(): Bans {
    return this.#compiler.access.bans;
  }

  /** A request that comes from no connection, as it would have come to one of the site's listeners. */
  synthesize(request: SyntheticRequest, purpose: Purpose): RawRequest {
    return rawRequestOf(request, purpose, this.#listeners, this.#deps.declaredPorts);
  }

  async prepare(bundle: Bundle<SiteConfig>): Promise<PreparedChange> {
    const { site, configMaps } = bundle.config;
    const { errorPages, listeners } = site;
    const proxy = await this.#deps.proxyRulesFor(bundle);
    const { identify, clientOf } = compileIdentify(site, this.#deps.declaredPorts);
    const pages = (errorPages && configMaps[errorPages.configMapRef.name]) ?? {};
    const renderErrorPage = errorPages && compileErrorPages(errorPages, pages, { clock: this.#clock, clientOf });
    const { filters, commit } = this.#compiler.prepare({
      site,
      secrets: bundle.secrets.values,
      proxy: proxy?.access,
      renderErrorPage,
    });
    return {
      commit: () => {
        commit();
        this.current = filters;
        this.identifier = { identify: proxy?.identify ?? identify, clientOf };
        this.renderErrorPage = renderErrorPage;
        // The URL of a request to a proxy says where it goes, not where it comes in.
        this.#listeners = proxy ? [listeners.find(({ intercept }) => !intercept) ?? listeners[0]!] : listeners;
      },
    };
  }

  close(): Promise<void> {
    return this.#compiler.close();
  }
}
