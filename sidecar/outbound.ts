import type { AddressInfo, Server } from "node:net";
import type { Bundle, SiteConfig } from "../crds/rendered.ts";
import { isStatement } from "./cache/statement.ts";
import type { ProxyPolicy } from "./filters/policy.ts";
import type { Network } from "./forward/forward.ts";
import type { Hierarchy, HierarchyParts } from "./hierarchy/hierarchy.ts";
import type { Component, Context } from "./runtime/component.ts";
import { onDemand } from "./runtime/on-demand.ts";
import type { Upstream } from "./upstream/upstream.ts";

export interface Outbound {
  /** They must be prepared before the door. */
  parts: Component[];
  upstream: Upstream;
  /** Answers a sibling's request for a stored copy. Undefined, at once, for any other. */
  intercept: Hierarchy["intercept"];
  /** How the door reads and judges requests, in Forward mode. */
  proxyFor(bundle: Bundle<SiteConfig>): ProxyPolicy | undefined;
  /** Has what that rehearsal needs at hand. */
  lookUp(rehearse: () => unknown): Promise<void>;
  /** Tells it of the admin listener, which no client may reach through the site. */
  keepFrom(admin: Server): void;
  status(): { forward: unknown; hierarchy: unknown };
}

export interface OutboundOptions extends Omit<HierarchyParts, "lookUp"> {
  origins: Upstream;
  network?: Network;
}

/** Where a miss goes: to the neighbours if there are any, and to the origins or, in Forward mode, the URL's own host. */
export function createOutbound(context: Context, { origins, network = {}, ...given }: OutboundOptions): Outbound {
  let admin: Server | undefined;
  let adminPort: number | undefined;
  const forward = onDemand(
    (site) => site.mode === "Forward",
    async () => {
      const { createForwardProxy: createForward } = await import("./forward/forward.ts");
      return createForward(context, network, {
        isLeftToParents: (request) => hierarchy.current?.isLeftToParents(request) ?? false,
        adminPort: () => (adminPort ??= (admin?.address() as AddressInfo | null | undefined)?.port),
      });
    },
  );
  const hierarchy = onDemand(
    (site) => site.hierarchy !== undefined,
    async () => (await import("./hierarchy/hierarchy.ts")).createHierarchy(context, { ...given, lookUp }),
  );
  const direct = (): Upstream => forward.current?.direct ?? origins;
  // A call to a database carries its token, and a neighbour would hear of no write.
  const onward: Upstream["fetch"] = (request, ask) =>
    hierarchy.current && !isStatement(request)
      ? hierarchy.current.fetch(request, ask, direct())
      : direct().fetch(request, ask);
  const lookUp = async (rehearse: () => unknown): Promise<void> => forward.current?.lookUp(rehearse);

  return {
    parts: [forward, hierarchy],
    upstream: {
      fetch: (request, ask) => (forward.current ? forward.current.fetch(request, ask, onward) : onward(request, ask)),
      partition: (request) => direct().partition(request),
      loop: (request) => direct().loop(request),
    },
    intercept: (request) => hierarchy.current?.intercept(request),
    proxyFor: (bundle) => (bundle.config.site.mode === "Forward" ? forward.loaded!.doorFor(bundle) : undefined),
    lookUp,
    keepFrom: (server) => void (admin = server),
    status: () => ({ forward: forward.status?.(), hierarchy: hierarchy.status?.() }),
  };
}
