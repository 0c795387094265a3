import type { CachePolicy } from "../cache/policy.ts";
import type { PoolClient } from "../pool/client.ts";
import type { PeerRpc } from "../pool/rpc.ts";
import type { Purges } from "../purge/purges.ts";
import type { Current } from "../runtime/component.ts";

/** What both the Invalidate and the Adaptive strategy need. */
export interface StrategyDependencies {
  policy: Current<CachePolicy>;
  purges: Purges;
  pool: Pick<PoolClient, "ownerOf"> & { rpc: Pick<PeerRpc, "call" | "answer"> };
  /** Calls from a remote to its home. */
  links: {
    call(name: string, body: unknown, signal: AbortSignal): Promise<unknown>;
    handle(name: string, handler: (body: unknown, from: { site: string }) => unknown): void;
  };
}
