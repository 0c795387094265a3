import { z } from "zod";
import { decodeEnvelope, decodePeer, encodeEnvelope, encodePeer } from "../../purge/sync/codec.ts";
import type { Envelope, ReplicaIdentity } from "../../purge/sync/messages.ts";
import type { Member } from "../../runtime/host/host.ts";

export const PURGE_TOPIC = "purge.1";

/** What a home tells its remotes about itself. The field names are wire names. */
export interface HomeMembers {
  /** The replica at the home's end of the link. */
  from: ReplicaIdentity;
  members: Pick<Member, "name" | "state">[];
  remotes: readonly string[];
  maxDelayMs: number;
}

export type BridgeMessage = Envelope | { homeMembers: HomeMembers };

/* The schemas below have the wire names. `purge/sync/codec.ts` maps those of the sync messages. */

const count = z.int().min(0);
const name = z.string().max(320);
const fullName = name.regex(/^[^/]+\/./);
const id = z.string().regex(/^[\w-]{1,64}$/);
const state = z.enum(["starting", "ready", "leaving"]);
const peer = z.object({
  name: fullName,
  address: fullName,
  run: id,
  lineage: id,
  startedMs: z.number(),
  isPassive: z.boolean().optional(),
});
const record = z.tuple([id, count, count, z.string(), z.string(), z.array(z.string())], z.unknown());
const purges = z.array(record);
const common = { from: peer.extend({ state }), askedMs: z.number(), forgottenMs: count };

const ask = z.looseObject({
  ...common,
  company: z.string(),
  purges,
  check: z.object({ vector: z.string().optional() }).optional(),
  last: count.optional(),
});

const answer = z.looseObject({
  ...common,
  to: id,
  acked: count,
  company: z.array(peer).max(4096).optional(),
  ended: z.array(id).optional(),
  lagMs: count.optional(),
  unmet: z.array(name).optional(),
  digest: z.string().optional(),
  lacked: z.object({ purges, more: z.boolean() }).optional(),
});

const wireMessage = z.union([
  z.object({ to: fullName, ask }),
  z.object({ to: fullName, answer }),
  z.object({
    roster: z.object({
      from: common.from,
      members: z.array(z.object({ name, state })),
      remotes: z.array(name),
      maxDelayMs: z.number().min(1000),
    }),
  }),
]);

export function encodeBridgeMessage(message: BridgeMessage): unknown {
  if (!("homeMembers" in message)) return encodeEnvelope(message);
  return { roster: { ...message.homeMembers, from: encodePeer(message.homeMembers.from) } };
}

/** A message is validated where it enters a site, so that a malformed one breaks only the link that brought it. */
export function parseBridgeMessage(raw: unknown): BridgeMessage {
  const message = wireMessage.parse(raw);
  if (!("roster" in message)) return decodeEnvelope(message);
  return { homeMembers: { ...message.roster, from: decodePeer(message.roster.from) } };
}
