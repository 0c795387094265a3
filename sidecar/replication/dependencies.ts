import type { PoolClient } from "../pool/client.ts";
import type { Purges } from "../purge/purges.ts";
import type { PurgeService } from "../purge/service.ts";
import type { Store } from "../store/store.ts";
import type { SiteLinks } from "./link/links.ts";

/** What both a home and a remote need from the rest of the site. */
export interface ReplicationDependencies {
  links: SiteLinks;
  store: Store;
  purges: Purges;
  purgeService: PurgeService;
  pool: PoolClient;
}
