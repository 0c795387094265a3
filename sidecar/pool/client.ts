import { sizeBytes } from "../../crds/fields/units.ts";
import type { PurgeService } from "../purge/service.ts";
import type { PeerDial } from "../purge/sync/transport.ts";
import type { Component, Context } from "../runtime/component.ts";
import { type PoolCounters, publishPoolMetrics } from "./metrics.ts";
import { Ownership } from "./ownership.ts";
import { PeerClient } from "./peer-client.ts";
import { PeerFetcher } from "./peer-fetcher.ts";
import { PeerRpc } from "./rpc.ts";
import { membersOf, type MemberStatus } from "./status.ts";

/** What this replica asks of the others in its pool. The cache uses it, so it is built before the cache. */
export interface PoolClient extends Component {
  peers: PeerFetcher;
  rpc: PeerRpc;
  ownership: Ownership;
  http: PeerClient;
  counters: PoolCounters;
  /** The name of the replica that fills this key. */
  ownerOf(key: string): string;
  /** Whether this is the one replica that does the job for the pool. During a partition each side has one. */
  isChosenFor(job: string): boolean;
  /** This replica comes first. */
  members(): MemberStatus[];
}

/** The purge service knows which replicas are alive, so ownership goes by its table of peers. */
export function createPoolClient(context: Context, purgeService: PurgeService, dial: PeerDial): PoolClient {
  const { sync: exchange, transport: links } = purgeService;
  const members = (): MemberStatus[] => membersOf(exchange, links.faults);
  const counters = publishPoolMetrics(context.metrics, members);
  const http = new PeerClient(dial);
  const ownership = new Ownership(exchange);
  const peers = new PeerFetcher(context, ownership, http, counters);
  purgeService.on("beat", () => peers.dropStalled());

  return {
    peers,
    rpc: new PeerRpc(exchange, http),
    ownership,
    http,
    counters,
    members,
    ownerOf: (key) => ownership.ownerOf(key)?.name ?? context.host.replica,
    isChosenFor: (job) => ownership.isReady && !ownership.ownerOf(job),
    prepare: ({ config }) => ({ commit: () => peers.setStoreBytes(sizeBytes(config.site.store.memory)) }),
    close: async () => http.close(),
  };
}
