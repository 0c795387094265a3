import type { SiteSettings } from "../../crds/cache-site.ts";
import type { RenderedSecrets } from "../../crds/rendered.ts";
import type { RequestFilter, ResponseFilter } from "../http/filter.ts";
import type { Clock } from "../runtime/clock.ts";
import type { Context, PreparedChange } from "../runtime/component.ts";
import { AccessControl, type AccessFilters, type ProxyAccess } from "./access/access-control.ts";
import { privateAfterLogin } from "./access/private-response.ts";
import { DelayPool, delayPools } from "./delay-pools/delay-pools.ts";
import type { RenderErrorPage } from "./error-pages/error-pages.ts";
import { requestHeaders, responseHeaders } from "./headers/header-rules.ts";
import { knownHosts } from "./hosts/known-hosts.ts";
import { httpsRedirect } from "./https/https.ts";
import { compileRateLimit, type RateLimit, rateLimits } from "./rate-limits/rate-limits.ts";
import { carryOver } from "./rate-limits/token-bucket.ts";

/** The filters of one configuration. One that is off is undefined. `site/pipeline.ts` gives their order. */
export interface FilterConfig extends AccessFilters {
  rateLimits: RequestFilter | undefined;
  knownHosts: RequestFilter | undefined;
  httpsRedirect: RequestFilter | undefined;
  requestHeaders: RequestFilter | undefined;
  errorPages: ResponseFilter | undefined;
  responseHeaders: ResponseFilter | undefined;
  privateAfterLogin: ResponseFilter | undefined;
  delayPools: ResponseFilter | undefined;
}

interface FilterSources {
  /** A site's own settings, or at a remote those that its home has sent. */
  site: Partial<SiteSettings>;
  secrets: RenderedSecrets["values"];
  proxy?: ProxyAccess;
  renderErrorPage?: RenderErrorPage;
}

/** Compiles the filters of each configuration, and carries their bans, logins and token buckets over to the next. */
export class FilterCompiler {
  readonly access: AccessControl;
  readonly #clock: Clock;
  #rateLimits = new Map<string, RateLimit>();
  #delayPools = new Map<string, DelayPool>();

  constructor(context: Context) {
    this.access = new AccessControl(context);
    this.#clock = context.clock;
  }

  prepare({ site, secrets, proxy, renderErrorPage }: FilterSources): PreparedChange & { filters: FilterConfig } {
    const access = this.access.prepare(site, secrets, proxy);
    const limits = carryOver(site.rateLimits ?? [], this.#rateLimits, compileRateLimit);
    const pools = carryOver(site.delayPools ?? [], this.#delayPools, (pool) => new DelayPool(pool, this.#clock));
    return {
      filters: {
        ...access.filters,
        rateLimits: rateLimits([...limits.values()]),
        knownHosts: site.hosts && knownHosts,
        httpsRedirect: httpsRedirect(site.redirectToHttps),
        requestHeaders: requestHeaders(site.requestHeaders),
        errorPages: renderErrorPage && ((request, response) => renderErrorPage(request.raw, response)),
        responseHeaders: responseHeaders(site),
        // A remote's client may also log in under its home's rules.
        privateAfterLogin: site.access || site.replicaOf ? privateAfterLogin : undefined,
        delayPools: delayPools([...pools.values()]),
      },
      commit: () => {
        access.commit();
        [this.#rateLimits, this.#delayPools] = [limits, pools];
      },
    };
  }

  close(): Promise<void> {
    return this.access.close();
  }
}
