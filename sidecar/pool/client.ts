import { sizeBytes } from "../../crds/fields/units.ts";
import type { PurgeService } from "../purge/service.ts";
import type { PeerDial } from "../purge/sync/transport.ts";
import type { Component, Context } from "../runtime/component.ts";
import { Ownership } from "./ownership.ts";
import { PeerClient } from "./peer-client.ts";
import { PeerFetcher } from "./peer-fetcher.ts";
import { PeerRpc } from "./rpc.ts";
import { membersOf, type MemberStatus, publishMembers } from "./status.ts";

/** What this replica asks of the others in its pool. The cache uses it, so it is built before the cache. */
export interface PoolClient extends Component {
  peers: PeerFetcher;
  rpc: PeerRpc;
  ownership: Ownership;
  http: PeerClient;
  /** The name of the replica that fills this key. */
  ownerOf(key: string): string;
  /** Whether this is the one replica that does the job for the pool. During a partition each side has one. */
  isChosenFor(job: string): boolean;
  /** This replica comes first. */
  members(): MemberStatus[];
}

/** The purge service knows which replicas are alive, so ownership goes by its table of peers. */
export function createPoolClient(context: Context, purgeService: PurgeService, dial: PeerDial): PoolClient {
  const { sync } = purgeService;
  const http = new PeerClient(dial);
  const ownership = new Ownership(sync);
  const peers = new PeerFetcher(context, ownership, http);
  purgeService.on("tick", () => peers.dropStalled());
  purgeService.on("members", (members) => {
    ownership.setMembers(members);
    peers.membersChanged();
  });
  publishMembers(context.metrics, purgeService);

  return {
    peers,
    rpc: new PeerRpc(sync, http),
    ownership,
    http,
    members: () => membersOf(purgeService),
    ownerOf: (key) => ownership.ownerOf(key)?.name ?? context.host.replica,
    isChosenFor: (job) => ownership.isReady && !ownership.ownerOf(job),
    prepare: ({ config }) => ({ commit: () => peers.setStoreBytes(sizeBytes(config.site.store.memory)) }),
    close: async () => http.close(),
  };
}
