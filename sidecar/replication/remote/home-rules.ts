import type { SiteSettings } from "../../../crds/cache-site.ts";
import { FilterCompiler, type FilterConfig } from "../../filters/filter-config.ts";
import { compileIdentify } from "../../filters/identify/identify.ts";
import { rawRequestOf } from "../../filters/identify/synthetic-request.ts";
import type { ClientRequest } from "../../http/client-request.ts";
import type { Fields } from "../../http/fields.ts";
import type { Admitted, RequestFilter, ResponseFilter } from "../../http/filter.ts";
import { isProblem, type Problem } from "../../http/local-response.ts";
import type { Context, PreparedChange } from "../../runtime/component.ts";
import type { HomeConfig } from "../home-config.ts";
import { HomeUrlMapping } from "./url-mapping.ts";

const NO_HOME_CONFIG: Problem = {
  status: 503,
  reason: "no-terms",
  message: "This site copies another, and does not have that site's rules yet.",
  proxyError: "proxy_configuration_error",
  headers: { "Retry-After": 5 },
};

interface CompiledHomeRules {
  mapping: HomeUrlMapping;
  filters: FilterConfig;
  /** A GET of one of the home's own URLs. Undefined if the home does not serve it. */
  identify(url: string, headers: Fields): ClientRequest | undefined;
}

/** Treats a request that a remote's own filters have let in as its home would: under the home's URL and filters. */
export class HomeRules {
  readonly #compiler: FilterCompiler;
  /** Without the home's rules nobody can tell which clients it would refuse, so every request is rejected. */
  #current: CompiledHomeRules | undefined;

  constructor(context: Context) {
    this.#compiler = new FilterCompiler(context);
  }

  get hasRules(): boolean {
    return this.#current !== undefined;
  }

  prepare(home: HomeConfig | undefined, site: SiteSettings): PreparedChange {
    if (!home) return { commit: () => this.clear() };
    const mapping = new HomeUrlMapping(site.replicaOf!.pathPrefix, home);
    const { filters, commit } = this.#compiler.prepare({
      site: { ...home.rules, trustedProxies: site.trustedProxies },
      secrets: home.secrets,
    });
    const identifier = compileIdentify({ ...site, hosts: home.rules.hosts });
    const identify: CompiledHomeRules["identify"] = (url, headers) => {
      const request = identifier.identify(rawRequestOf({ url, headers }, "internal", site.listeners));
      return isProblem(request) || !request.served
        ? undefined
        : request.movedTo(request.target, home.ports[request.scheme]);
    };
    return {
      commit: () => {
        commit();
        this.#current = { mapping, filters, identify };
      },
    };
  }

  /** Rejects every request from now until the next commit. */
  clear(): void {
    this.#current = undefined;
  }

  /** Maps a request to the home's URL, and runs the home's filters on it, in the order that `inOrder` gives them. */
  requestFilter(inOrder: (filters: FilterConfig) => RequestFilter | undefined): RequestFilter {
    const rules = this.#current;
    const filter = rules && inOrder(rules.filters);
    return (request) => {
      // A request may have waited while the rules came, or were cleared. It passes only if it had them all along.
      const atHome = rules && this.#current ? rules.mapping.toHome(request) : NO_HOME_CONFIG;
      if (isProblem(atHome)) return atHome;
      request.atHome = atHome;
      const admitted = filter?.(atHome) ?? atHome;
      return request.purpose === "dry-run" ? Promise.resolve(admitted).then(attributeToHome) : admitted;
    };
  }

  /** Runs the home's filters on a response, and maps the URLs in its headers back to this site's. */
  responseFilter(inOrder: (filters: FilterConfig) => ResponseFilter | undefined): ResponseFilter | undefined {
    if (!this.#current) return undefined;
    const { mapping, filters } = this.#current;
    const filter = inOrder(filters);
    return (request, unfiltered) => {
      const { atHome } = request;
      if (!atHome) return unfiltered;
      const response = filter?.(atHome, unfiltered) ?? unfiltered;
      request.user ??= atHome.user;
      if (mapping.prefix === "" && atHome.host === request.host) return response;
      return { ...response, headers: mapping.fromHome(response.headers, request, atHome) };
    };
  }

  /** A Backup's GET of one of the home's URLs, with the home's header rules. Undefined if the home does not serve it. */
  requestFor(url: string, headers: Fields): ClientRequest | undefined {
    const request = this.#current?.identify(url, headers);
    if (request) this.#current!.filters.requestHeaders?.(request);
    return request;
  }

  close(): Promise<void> {
    return this.#compiler.close();
  }
}

function attributeToHome(admitted: Admitted): Admitted {
  return isProblem(admitted) ? { ...admitted, message: `At the home: ${admitted.message}` } : admitted;
}
