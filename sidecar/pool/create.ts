import type { FastifyInstance } from "fastify";
import { sizeBytes } from "../../crds/fields/units.ts";
import { formatEndpoint } from "../http/address.ts";
import type { Request } from "../http/request.ts";
import type { Response } from "../http/response.ts";
import { routePurge } from "../purge/api/admin-route.ts";
import { createHtcp, type HtcpPort } from "../purge/api/htcp.ts";
import { answerPurge } from "../purge/api/purge-methods.ts";
import { compilePurgeRules, NO_PURGE_RULES, type PurgeApi, purgeReplyOf } from "../purge/api/rules.ts";
import { plainSpelling } from "../purge/log/purge.ts";
import { PurgeService } from "../purge/service.ts";
import { tagsOf } from "../purge/tags.ts";
import type { Component, Context } from "../runtime/component.ts";
import type { Member } from "../runtime/host/host.ts";
import type { Store } from "../store/store.ts";
import { handOver, receiveHandover } from "./handover.ts";
import { createPoolCounters, type PoolGauges, publishPoolMetrics } from "./metrics.ts";
import { Ownership } from "./ownership.ts";
import { PeerClient } from "./peer-client.ts";
import { PeerFetcher } from "./peer-fetcher.ts";
import { answerPeerFetch } from "./peer-fetch-route.ts";
import { listenForPeers, type PeerListener, type PeerRoutes } from "./peer-listener.ts";
import { type PeerDial, PeerTls } from "./peer-tls.ts";
import type { Peers, PeerSource, Purges } from "./pool.ts";
import { PeerRpc } from "./rpc.ts";
import { membersOf, poolGaugesOf } from "./status.ts";

/** This replica's part in making the site's replicas one cache. */
export interface Pool {
  purges: Purges;
  peers: Peers;
  calls: PeerRpc;
  htcp: HtcpPort;
  /** For purges that the site itself finds to be due. */
  submit: PurgeApi["submit"];
  /** For carrying purges on to other sites. */
  purging: PurgeService;
  /** Answers PURGE and BAN. Undefined, at once, for any other method. */
  intercept(request: Request): Response | Promise<Response> | undefined;
  /** Listens for peers, and resolves when this replica may take clients. */
  start(): Promise<void>;
  /** The peer listener. */
  address(): string | undefined;
  /** Hands entries over to those who will own them, in bounded time. */
  leave(): Promise<void>;
  routes(admin: FastifyInstance): void;
  /** The name of the replica that fills this key. */
  ownerOf(key: string): string;
  /** Whether this is the one replica that does the job for the pool. During a partition each side has one. */
  isChosenFor(job: string): boolean;
}

const RESULTS = { 200: "done", 202: "pending", 503: "unconfirmed" } as const;

async function holdsAnything(store: Store): Promise<boolean> {
  for await (const _ of store.keys()) return true;
  return false;
}

export interface PoolOptions {
  store: Store;
  lender(): PeerSource;
  /** Where to connect for a peer's address. A test puts its own network in between. */
  route?(address: string): string;
}

export function createPool(context: Context, { store, lender, route }: PoolOptions): Pool & Component {
  const { host, clock } = context;
  const bornMs = clock.steadyMs();
  const counts = createPoolCounters();
  const channel = new PeerTls();
  const dial: PeerDial = (address) => channel.dial(route?.(address) ?? address);
  const service = new PurgeService(context, dial);
  const { exchange, log, links } = service;
  const client = new PeerClient(dial);
  const calls = new PeerRpc(exchange, client);
  const ownership = new Ownership(exchange);
  const borrower = new PeerFetcher(context, ownership, client, counts);
  const read = (): PoolGauges => poolGaugesOf(exchange, clock.steadyMs(), clock.steadyMs() - bornMs);
  const timePurge = publishPoolMetrics(context.metrics, counts, read);
  let rules = NO_PURGE_RULES;
  let hasDisk = false;
  let listener: PeerListener | undefined;

  const desk: PurgeApi = {
    rules: () => rules,
    namesOf: (name, target) => [...new Set([name + target, ...lender().urlsOf(name, target)].map(plainSpelling))],
    async submit(orders) {
      const startMs = performance.now();
      const receipt = await service.submit(orders);
      const verdict = purgeReplyOf(receipt, exchange.peers.maxDelayMs);
      timePurge((performance.now() - startMs) / 1000);
      counts.purges[RESULTS[verdict.status]]++;
      return { ...verdict, unreached: receipt?.unreached ?? [] };
    },
    refused: (reason) => void counts.purges[reason]++,
  };
  const htcp = createHtcp(context, desk);

  const purges: Purges = {
    stamp: () => log.stamp(),
    judge: (entry) => exchange.judge(entry),
    softlyPurgedAtMs: (entry) => log.softlyPurgedAtMs(entry),
    tagsOf,
    async invalidate(urls) {
      if (urls.length === 0) return;
      await desk.submit([{ effect: "hard", scope: "url", names: urls.map(plainSpelling) }]);
    },
  };

  const peerRoutes: PeerRoutes = {
    stream: (socket) => links.accept(socket),
    async lend(loan, reply) {
      if (!loan.storedOnly && borrower.isWaitingFor(loan.asker, loan.key)) reply.writeHead(204).end();
      else await answerPeerFetch(loan, reply, lender(), context);
    },
    call: (call) => calls.take(call),
    async takeOver(request) {
      if (exchange.self.state === "leaving") return false;
      const count = await receiveHandover(request, store, lender(), clock.nowMs());
      counts.handovers.received += count;
      return true;
    },
  };

  function setMembers(members: Member[]): void {
    // A replica that binds every address learns its own from the list.
    const own = members.find(({ name }) => name === host.replica);
    if (own?.peer.endsWith(`:${listener!.bound.port}`)) exchange.self.address = own.peer;
    ownership.setMembers(members);
    borrower.membersChanged();
    service.setMembers(members);
  }

  const address = (): string | undefined => listener && formatEndpoint(listener.bound.address, listener.bound.port);
  service.onBeat = () => borrower.dropStalled();

  return {
    purges,
    peers: borrower,
    calls,
    htcp,
    submit: desk.submit,
    purging: service,
    intercept: (request) =>
      request.method === "PURGE" || request.method === "BAN" ? answerPurge(request, desk) : undefined,
    routes: (admin) => routePurge(admin, desk),
    ownerOf: (key) => ownership.ownerOf(key)?.name ?? host.replica,
    isChosenFor: (job) => ownership.isReady && !ownership.ownerOf(job),
    address,

    async prepare(bundle) {
      const { store: sizes } = bundle.config.site;
      const nextRules = compilePurgeRules(bundle);
      const htcpChange = await htcp.prepare(bundle);
      return {
        commit() {
          rules = nextRules;
          hasDisk = sizes.disk !== undefined;
          channel.setPoolKey(bundle.secrets.poolKey);
          service.setMaxDelay({ own: rules.maxDelayMs });
          borrower.setStoreBytes(sizeBytes(sizes.memory));
          htcpChange.commit();
        },
        abandon: () => htcpChange.abandon?.(),
      };
    },

    async start() {
      service.restore(await holdsAnything(store));
      listener = await listenForPeers(host, channel, peerRoutes);
      exchange.self.address = address()!;
      service.begin(hasDisk);
      host.watchMembers(setMembers);
      await service.joined();
    },

    async leave() {
      exchange.leave();
      await handOver({
        context,
        store,
        purges,
        ownership,
        client,
        onSent: (count) => (counts.handovers.sent += count),
      });
    },

    status() {
      const { upToDate, lagSeconds } = read();
      const members = membersOf(exchange, links.faults);
      return { members, purges: { upToDate, lagSeconds, kept: log.size.purges, htcp: htcp.address() } };
    },

    async close() {
      await htcp.close();
      await service.close();
      await listener?.close();
      client.close();
    },
  };
}
