import { randomBytes } from "node:crypto";
import type { FastifyInstance } from "fastify";
import type { Request } from "../message/request.ts";
import type { Response } from "../message/response.ts";
import type { Context, Part } from "../part.ts";
import type { Store } from "../store/store.ts";
import type { Lender, Peers, Purges } from "./pool.ts";
import { routePurge } from "./purge/admin.ts";
import { compileRules, type Desk, type PurgeRules } from "./purge/desk.ts";
import { answerPurge } from "./purge/intercept.ts";
import { PurgeLog } from "./purge/log.ts";
import { plainSpelling } from "./purge/purge.ts";
import { tagsOf } from "./tags.ts";

/** This replica's part in making the site's replicas one cache. */
export interface Pool {
  purges: Purges;
  peers: Peers;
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
}

export function createPool(context: Context, { lender }: { store: Store; lender: () => Lender }): Pool & Part {
  const log = new PurgeLog(randomBytes(6).toString("base64url"), () => context.clock.nowMs());
  let rules: PurgeRules;
  const desk: Desk = {
    rules: () => rules,
    namesOf: (host, target) => [...new Set([host + target, ...lender().urlsOf(host, target)].map(plainSpelling))],
    submit: async (orders) => (orders.forEach((order) => log.accept(order)), []),
    refused() {},
  };
  return {
    purges: {
      stamp: () => log.stamp(),
      judge: (entry) => log.judge(entry),
      tagsOf,
      invalidate: async (urls) =>
        void (await desk.submit([{ effect: "hard", scope: "url", names: urls.map(plainSpelling) }])),
    },
    peers: { borrow: () => undefined },
    intercept: (request) =>
      request.method === "PURGE" || request.method === "BAN" ? answerPurge(request, desk) : undefined,
    prepare(bundle) {
      const next = compileRules(bundle);
      return { commit: () => void (rules = next) };
    },
    start: async () => {},
    address: () => undefined,
    leave: async () => {},
    routes: (admin) => routePurge(admin, desk),
    ownerOf: () => context.host.replica,
  };
}
