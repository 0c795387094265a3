import { Fields } from "../http/fields.ts";
import { tokenList } from "../http/hop-by-hop.ts";
import { TAG_FIELDS } from "../purge/tags.ts";
import { flatten } from "../runtime/flatten.ts";
import type { Entry } from "../store/store.ts";
import { isCheckable } from "./checkable.ts";
import { type Coding, codingOf, isCompressible } from "./coding.ts";
import { instructionsOf } from "./directives.ts";
import { type Freshness, freshnessOf, type ReceivedHead } from "./freshness.ts";
import { type EntryNotes, readNotes } from "./notes.ts";
import type { CacheRule } from "./policy.ts";
import type { UncacheableReason } from "./reasons.ts";
import {
  isExplicitlyShared,
  notWorthStoringReason,
  personalFields,
  privateReason,
  PROXY_ONLY_FIELD,
  WITHHELD_FIELD,
} from "./storable.ts";
import { isTemplate } from "./template.ts";
import { selectionOf, type VarySelection } from "./vary.ts";

/**
 * An entry as one rule sees it. Entries hold only what the origin said, and all else is worked out here, once, so a
 * policy edit applies to what is already stored and a hit parses nothing.
 */
export interface EntryView extends Freshness {
  rule: CacheRule;
  /** Set when the rule would not store it. */
  refusal: UncacheableReason | undefined;
  explicitlyShared: boolean;
  immutable: boolean;
  /** Whether it is to be assembled by ESI. */
  template: boolean;
  /** Whether the heartbeat asks the origin about it. */
  checked: boolean;
  selection: VarySelection;
  notes: EntryNotes;
  /** The fields that clients get, less Age and Cache-Status. */
  head: string;
  coding: Coding | "other";
  /** Whether it is decoded for a client that does not accept its coding, and whether it is also compressed. */
  recoding: "none" | "decode" | "compress";
  /** The keys and fields of its other codings, once they have been made. */
  encodings: Partial<Record<Coding, { key: string; head: string } | "unavailable">> | undefined;
}

declare module "../store/store.ts" {
  interface Entry {
    /** The view under the rule that last used the entry. */
    view: EntryView | undefined;
    /** Under Invalidate: when the heartbeat last reached the entry. */
    heartbeatAtMs?: number;
  }
}

/** The fields that are meant for the CDN alone, and never reach a client. */
export const CDN_FIELDS: readonly string[] = [...TAG_FIELDS, "surrogate-control", PROXY_ONLY_FIELD, WITHHELD_FIELD];

export function receivedOf(entry: Pick<Entry, "status" | "head" | "requestedAtMs" | "receivedAtMs">): ReceivedHead {
  const { status, requestedAtMs, receivedAtMs } = entry;
  const fields = new Fields(entry.head);
  return { status, fields, instructions: instructionsOf(fields), requestedAtMs, receivedAtMs };
}

export function recodingOf(received: ReceivedHead, rule: CacheRule, length: number | undefined): EntryView["recoding"] {
  const { status, fields, instructions } = received;
  const coding = codingOf(fields);
  if (coding === "other" || status === 206 || length === 0 || !instructions.mayTransform) return "none";
  if (rule.compress && isCompressible(fields, coding === "identity" ? length : undefined)) return "compress";
  return coding === "identity" ? "none" : "decode";
}

/** `length` is that of the body, which a fill may not know yet. */
export function makeView(entry: Entry, received: ReceivedHead, rule: CacheRule, length: number | undefined): EntryView {
  const { fields, instructions } = received;
  const notes = readNotes(entry);
  const selection = selectionOf(entry.variant);
  const checked = rule.uncheckedMs !== Infinity && isCheckable(entry, fields, selection, notes);
  // What Adaptive chooses for many documents at once may not suit this one.
  const unsuited = rule.strategy === "Invalidate" ? !checked : rule.strategy === "Alex" && !fields.has("last-modified");
  const freshness = freshnessOf(received, rule.choices && unsuited ? rule.choices.Ttl : rule);
  const recoding = notes.sliced ? "none" : recodingOf(received, rule, length);

  let sent = fields.without([...CDN_FIELDS, "age", ...personalFields(received, rule)]);
  const privacy = privateReason(received, rule, notes);
  // A 304 can make a stored response private, and the client that caused it still gets these fields.
  if (rule.downstreamCacheControl && privacy === undefined) {
    sent = sent.without(["expires"]).set("Cache-Control", rule.downstreamCacheControl);
  }
  const vary = sent.get("vary");
  if (recoding !== "none" && !tokenList(vary).includes("accept-encoding")) {
    sent = sent.set("Vary", vary ? `${vary}, Accept-Encoding` : "Accept-Encoding");
  }
  return {
    rule,
    bornAtMs: freshness.bornAtMs,
    freshUntilMs: freshness.freshUntilMs,
    staleWhileRevalidateMs: freshness.staleWhileRevalidateMs,
    staleIfErrorMs: freshness.staleIfErrorMs,
    mayBeStale: freshness.mayBeStale,
    refusal: privacy ?? notWorthStoringReason(received, rule, freshness),
    explicitlyShared: isExplicitlyShared(instructions.directives),
    immutable: instructions.directives.has("immutable"),
    template: isTemplate(rule.esi, fields),
    checked,
    selection,
    notes,
    head: sent === fields ? entry.head : flatten(sent.text),
    coding: codingOf(fields),
    recoding,
    encodings: undefined,
  };
}

export function viewOf(entry: Entry, rule: CacheRule): EntryView {
  const { view } = entry;
  if (view?.rule === rule) return view;
  return (entry.view = makeView(entry, receivedOf(entry), rule, entry.body.length));
}
