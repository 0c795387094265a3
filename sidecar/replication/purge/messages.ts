import { z } from "zod";
import type { ReplicaIdentity, SyncRequest, SyncResponse } from "../../purge/sync/messages.ts";
import type { Member } from "../../runtime/host/host.ts";

export const PURGE_TOPIC = "purge.1";

/** One of the exchange's messages, between replicas of different sites. */
export interface Envelope {
  /** As `site/replica`. */
  to: string;
  ask?: SyncRequest;
  answer?: SyncResponse;
}

/** What a home tells its remotes about itself. */
export interface HomeMembers {
  /** The replica at the home's end of the link. */
  from: ReplicaIdentity;
  members: Pick<Member, "name" | "state">[];
  remotes: readonly string[];
  maxDelayMs: number;
}

export type BridgeMessage = Envelope | { roster: HomeMembers };

export function senderOf({ ask, answer }: Envelope): string {
  return (ask ?? answer)!.from.name;
}

const count = z.int().min(0);
const name = z.string().max(320);
const fullName = name.regex(/^[^/]+\/./);
const run = z.string().regex(/^[\w-]{1,64}$/);
const state = z.enum(["starting", "ready", "leaving"]);
const companion = z.object({
  name: fullName,
  address: fullName,
  run,
  lineage: run,
  startedMs: z.number(),
  isPassive: z.boolean().optional(),
});
const purges = z.array(z.tuple([run, count, count, z.string(), z.string(), z.array(z.string())], z.unknown()));
const either = { from: companion.extend({ state }), askedMs: z.number(), forgottenMs: count };

const ask = z.looseObject({
  ...either,
  company: z.string(),
  purges,
  check: z.object({ vector: z.string().optional() }).optional(),
  last: count.optional(),
});

const answer = z.looseObject({
  ...either,
  to: run,
  acked: count,
  company: z.array(companion).max(4096).optional(),
  ended: z.array(run).optional(),
  lagMs: count.optional(),
  unmet: z.array(name).optional(),
  digest: z.string().optional(),
  lacked: z.object({ purges, more: z.boolean() }).optional(),
});

const anyMessage = z.union([
  z.object({ to: fullName, ask }),
  z.object({ to: fullName, answer }),
  z.object({
    roster: z.object({
      from: either.from,
      members: z.array(z.object({ name, state })),
      remotes: z.array(name),
      maxDelayMs: z.number().min(1000),
    }),
  }),
]);

/** Checked where it enters a site, so that a malformed one breaks only the link that brought it. */
export function parseBridgeMessage(message: unknown): BridgeMessage {
  return anyMessage.parse(message) as BridgeMessage;
}
