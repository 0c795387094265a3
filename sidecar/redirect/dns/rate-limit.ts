import { randomInt } from "node:crypto";
import type { DnsSettings } from "../../../crds/redirector/dns.ts";
import { mapNetworks } from "../routing/prefix-list.ts";
import { type AddressBits, lookUpAddress, type NetworkMap } from "../routing/ranges.ts";

const BUCKETS = 65536;

function mix(hash: number, word: number): number {
  const mixed = Math.imul(hash ^ word, 0x9e3779b1);
  return Math.imul(mixed ^ (mixed >>> 15), 0x85ebca6b) ^ (mixed >>> 13);
}

/**
 * Response rate limiting, as in BIND. The token buckets are in a table of fixed size, so that forged sources cannot
 * make it grow. On a collision, the new key takes the slot over.
 */
export class ResponseRateLimit {
  readonly #settings: DnsSettings["rateLimit"];
  readonly #exempt: NetworkMap;
  readonly #seed = randomInt(2 ** 32);
  readonly #keys = new Int32Array(BUCKETS);
  readonly #tokens = new Float64Array(BUCKETS);
  readonly #filledAtMs = new Float64Array(BUCKETS).fill(-Infinity);
  readonly #sinceSlip = new Uint8Array(BUCKETS);

  constructor(settings: DnsSettings["rateLimit"]) {
    this.#settings = settings;
    this.#exempt = mapNetworks(settings.exempt ?? []);
  }

  /** `responseClass` is the same for replies that share a limit. To slip is to send an empty, truncated reply. */
  check(source: AddressBits, responseClass: number, nowMs: number): "send" | "slip" | "drop" {
    if (lookUpAddress(this.#exempt, source) !== 0) return "send";
    const { responsesPerSecond: rate, slip } = this.#settings;
    const { family, words } = source;
    const network = family === 4 ? mix(this.#seed, words[0]! >>> 8) : mix(mix(~this.#seed, words[0]!), words[1]! >>> 8);
    const key = mix(network, responseClass);
    const slot = key & (BUCKETS - 1);
    const earned = this.#keys[slot] === key ? ((nowMs - this.#filledAtMs[slot]!) * rate) / 1000 : rate;
    const tokens = Math.min(rate, this.#tokens[slot]! + earned);
    this.#keys[slot] = key;
    this.#filledAtMs[slot] = nowMs;
    this.#tokens[slot] = tokens >= 1 ? tokens - 1 : tokens;
    if (tokens >= 1) return "send";
    if (slip === 0 || ++this.#sinceSlip[slot]! < slip) return "drop";
    this.#sinceSlip[slot] = 0;
    return "slip";
  }
}
