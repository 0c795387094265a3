import type { CachePolicy, CacheRule } from "../cache/policy.ts";
import type { Fields } from "../http/fields.ts";
import type { Request } from "../http/request.ts";
import type { Pool } from "../pool/create.ts";
import type { PeerRpc } from "../pool/rpc.ts";
import type { SiteLinks } from "../replication/link/links.ts";
import type { Store } from "../store/store.ts";
import type { Upstream } from "../upstream/upstream.ts";

/** What the Invalidate and Adaptive strategies stand on. */
export interface StrategyDependencies {
  store: Store;
  upstream: Upstream;
  pool: Pick<Pool, "purges" | "submit" | "ownerOf"> & { calls: Pick<PeerRpc, "call" | "answer"> };
  links: Pick<SiteLinks, "call" | "handle" | "settings">;
  policy(): CachePolicy;
  /** With Adaptive's choice made. */
  ruleFor(request: Request): CacheRule;
  /** A GET that is no client's. Undefined if the site does not serve the URL. */
  requestFor(url: string, headers: Fields): Request | undefined;
}
