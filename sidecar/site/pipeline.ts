import type { Databases } from "../database/databases.ts";
import type { Esi } from "../esi/assembler.ts";
import type { Admission } from "../filters/admission.ts";
import type { FilterConfig } from "../filters/filter-config.ts";
import type { SiteFilters } from "../filters/site-filters.ts";
import type { ForwardProxy } from "../forward/forward.ts";
import type { Hierarchy } from "../hierarchy/hierarchy.ts";
import type { QueryServer } from "../hierarchy/query-server.ts";
import type { ClientRequest } from "../http/client-request.ts";
import { type RequestFilter, requestFilters, type ResponseFilter, responseFilters } from "../http/filter.ts";
import type { Handler } from "../http/request.ts";
import { chain, type Stage } from "../http/stage.ts";
import type { PurgeApi } from "../purge/api/api.ts";
import { purgeMethods } from "../purge/api/purge-methods.ts";
import { acceptLinks } from "../replication/link/accept-links.ts";
import type { LinkServer } from "../replication/link/server.ts";
import type { Remote } from "../replication/remote/remote.ts";
import type { Current } from "../runtime/component.ts";
import type { Cache } from "../serve/cache.ts";
import type { Adaptive } from "../strategy/adaptive/adaptive.ts";
import type { LoopDetection } from "../upstream/loop-detection.ts";
import type { Upstream } from "../upstream/upstream.ts";

/*
 * The path of a request, in order. A listener hands it to `handler.ts`, which identifies it and then runs these:
 *
 *   requestPath    the stages for a client's request; one of them runs `admissionPath`, the request filters
 *   contentPath    the last stages, which ESI's subrequests take too; it ends in the cache
 *   missPath       what the cache calls when neither the store, a shared fill nor the key's owner has the response
 *   responsePath   the response filters
 *
 * Each is built again at every commit of a configuration, from the components that `site.ts` passes in. A `Current`
 * holds one that a commit may replace. A feature that is off gives undefined, and is left out.
 */

/** Who gets in. Clients, ESI subrequests, internal requests and dry runs all pass these. */
function requestFilterOrder(filters: Partial<FilterConfig>): RequestFilter | undefined {
  return requestFilters(
    filters.bans,
    filters.denyRules, // Before the host, so that scanners, which seldom know it, are banned too.
    filters.rateLimits,
    filters.knownHosts,
    filters.httpsRedirect, // Before any login, so that no browser is asked for a password over plain HTTP.
    filters.authorize,
    filters.requestHeaders,
  );
}

/** What changes a response on its way to the client. None of it is stored. */
function responseFilterOrder(filters: Partial<FilterConfig>): ResponseFilter | undefined {
  return responseFilters(
    filters.errorPages,
    filters.responseHeaders,
    filters.privateAfterLogin, // After the header rules, so that none can make such a page public.
    filters.delayPools,
  );
}

interface FilterComponents {
  filters: SiteFilters;
  remote: Current<Remote | undefined>;
}

/** The site's own request filters. At a remote, the same list then runs again with its home's settings. */
export function admissionPath({ filters, remote }: FilterComponents): RequestFilter | undefined {
  return requestFilters(
    requestFilterOrder(filters.current),
    remote.current?.homeRules.requestFilter(requestFilterOrder),
  );
}

/** The mirror of {@link admissionPath}: at a remote the home's response filters, and then the site's own. */
export function responsePath({ filters, remote }: FilterComponents): ResponseFilter | undefined {
  return responseFilters(
    remote.current?.homeRules.responseFilter(responseFilterOrder),
    responseFilterOrder(filters.current),
  );
}

interface RequestPathComponents {
  linkServer: Current<LinkServer | undefined>;
  admission: Admission;
  purgeApi: PurgeApi;
  queryServer: Current<QueryServer | undefined>;
  esi: Current<Esi | undefined>;
  content: Current<Handler>;
}

/** A client's request. Each stage may answer it, and otherwise passes it on. */
export function requestPath({
  linkServer,
  admission,
  purgeApi,
  queryServer,
  esi,
  content,
}: RequestPathComponents): Handler<ClientRequest> {
  return chain(
    acceptLinks(linkServer.current), // Another site's link has a secret of its own.
    admission.stage,
    purgeMethods(purgeApi),
    queryServer.current?.onlyIfCached,
    esi.current?.stage, // Each include goes through admission, and then takes the content path.
  )(content.current);
}

/** The end of the request path, which ESI's subrequests share. */
export function contentPath({ databases, cache }: { databases: Databases; cache: Cache }): Handler {
  return chain(databases.stage)(cache.serve);
}

interface MissPathComponents {
  memoryGuard: Stage<Upstream>;
  adaptive: Adaptive;
  loops: LoopDetection;
  remote: Current<Remote | undefined>;
  forward: Current<ForwardProxy | undefined>;
  hierarchy: Current<Hierarchy | undefined>;
  origins: Upstream;
}

/** A request that must go upstream. `origin/kinds.ts` has the kinds of origin at its end. */
export function missPath({
  memoryGuard,
  adaptive,
  loops,
  remote,
  forward,
  hierarchy,
  origins,
}: MissPathComponents): Upstream {
  return chain(
    memoryGuard,
    adaptive.observer,
    loops.stage,
    remote.current?.homeThenBackups, // A remote's misses go no further.
    forward.current?.stage,
    hierarchy.current?.stage,
  )(forward.current?.destinations ?? origins);
}
