import type { CachePolicy } from "../cache/policy.ts";
import type { PoolClient } from "../pool/client.ts";
import type { Purges } from "../purge/purges.ts";
import type { Current } from "../runtime/component.ts";
import type { Rpc } from "../runtime/rpc.ts";

/** What both the Invalidate and the Adaptive strategy need. */
export interface StrategyDependencies {
  policy: Current<CachePolicy>;
  purges: Purges;
  pool: Pick<PoolClient, "ownerOf"> & { rpc: Rpc };
  /** Calls from a remote to its home. */
  links: { rpc: Rpc<{ site: string }> };
}
