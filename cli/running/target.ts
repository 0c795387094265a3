import type { Duplex } from "node:stream";
import type { PoolKind } from "../../operator/plan/resource.ts";

/** A replica whose admin listener may be reached. */
export interface AdminEndpoint {
  name: string;
  /** False if it is known not to be ready, so that another is asked first. */
  ready: boolean;
  connect(signal: AbortSignal): Promise<Duplex>;
}

/** A CacheSite or a Redirector that runs, here or in a cluster. */
export interface RunningPool {
  kind: PoolKind;
  name: string;
  namespace: string;
  replicas: AdminEndpoint[];
}

export interface FoundPools {
  /** Ends a sentence, as in `in namespace shop of context prod`. */
  where: string;
  pools: RunningPool[];
}
