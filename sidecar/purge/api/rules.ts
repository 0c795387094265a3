import { createHash, timingSafeEqual } from "node:crypto";
import { durationMs } from "../../../crds/fields/units.ts";
import type { Bundle, SiteConfig } from "../../../crds/rendered.ts";
import { DEFAULT_MAX_DELAY } from "../../../crds/site/purge.ts";
import { type Address, compileNetworks } from "../../http/address.ts";
import type { Fields } from "../../http/fields.ts";
import { compileHosts, firstHostOf } from "../../http/match.ts";
import type { PurgeOrder } from "../log/purge.ts";
import type { PurgeOutcome } from "../sync/pending-acks.ts";

export interface PurgeUrl {
  /** Empty for every host. */
  host: string;
  target: string;
}

export interface PurgeRules {
  maxDelayMs: number;
  allows(client: Address, headers: Fields): boolean;
  serves(host: string): boolean;
  /** For a URL that has not come through the door: at a remote it may stand for the home's. None: it is not served. */
  readingsOf(url: PurgeUrl): PurgeUrl[];
}

/** What holds until there is a configuration. */
export const NO_PURGE_RULES: PurgeRules = {
  maxDelayMs: 0,
  allows: () => false,
  serves: () => false,
  readingsOf: () => [],
};

export interface PurgeReply {
  status: 200 | 202 | 503;
  message: string;
}

/** Where purges are handed in, whichever way they came. */
export interface PurgeApi {
  rules(): PurgeRules;
  /** The names under which the log knows a URL. An empty host stands for every host. */
  namesOf(host: string, target: string): string[];
  /** Resolves within a bounded time, and never rejects. */
  submit(orders: PurgeOrder[]): Promise<PurgeReply & { unreached: string[] }>;
  refused(reason: "forbidden" | "not-understood"): void;
}

function digest(text: string): Buffer {
  return createHash("sha256").update(text).digest();
}

function compileToken(token: string): (headers: Fields) => boolean {
  const expected = digest(token);
  return (headers) =>
    [/^bearer +(.+)/i.exec(headers.get("authorization") ?? "")?.[1], headers.get("x-purge-token")].some(
      (given) => given && timingSafeEqual(digest(given), expected),
    );
}

export function compilePurgeRules({ config: { site }, secrets }: Bundle<SiteConfig>): PurgeRules {
  const { from, tokenSecretRef: ref, maxDelay = DEFAULT_MAX_DELAY } = site.purge ?? {};
  const token = ref && secrets.values[ref.name]?.[ref.key]?.trim();
  if (ref && !token) throw new Error(`spec.purge.tokenSecretRef: Secret ${ref.name} has no token under ${ref.key}`);
  const isFrom = from && compileNetworks(from);
  const hasToken = token ? compileToken(token) : undefined;
  const isHost = site.hosts && compileHosts(site.hosts);
  const prefix = site.replicaOf?.pathPrefix?.replace(/\/$/, "");
  const serves = (host: string): boolean => host === "" || (isHost?.(host) ?? true);
  // A remote runs on its home's hosts here.
  const homeHost = site.replicaOf && firstHostOf(site.hosts);
  return {
    maxDelayMs: durationMs(maxDelay),
    allows: (client, headers) =>
      Boolean(isFrom ?? hasToken) && (isFrom?.(client) ?? true) && (hasToken?.(headers) ?? true),
    serves,
    readingsOf({ host: named, target }) {
      const host = serves(named) ? named : homeHost;
      const targets = prefix && target.startsWith(`${prefix}/`) ? [target, target.slice(prefix.length)] : [target];
      return host === undefined ? [] : targets.map((each) => ({ host, target: each }));
    },
  };
}

/** The status and the sentence that answer a purge. */
export function purgeReplyOf(receipt: PurgeOutcome | undefined, maxDelayMs: number): PurgeReply {
  if (!receipt) return { status: 503, message: "This replica is starting or stopping. Send the purge to another." };
  if (receipt.unreached.length === 0) return { status: 200, message: "Purged." };
  const names = receipt.unreached.join(", ");
  if (!receipt.isBounded) {
    return { status: 503, message: `Purged only here: ${names} may go on using old copies. Send the purge there too.` };
  }
  const promise = `Old copies there go out of use within ${maxDelayMs / 1000}s.`;
  return { status: 202, message: `Purged, but could not reach ${names}. ${promise}` };
}
