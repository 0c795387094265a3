import { randomInt } from "node:crypto";
import type { DnsSettings } from "../../../crds/redirector/dns.ts";
import { mapNetworks } from "../routing/prefix-list.ts";
import { type AddressBits, type NetworkMap, valueAt } from "../routing/ranges.ts";

export type RateLimitAction = "send" | "slip" | "drop";

const BUCKETS = 65536;

function mix(hash: number, word: number): number {
  const mixed = Math.imul(hash ^ word, 0x9e3779b1);
  return Math.imul(mixed ^ (mixed >>> 15), 0x85ebca6b) ^ (mixed >>> 13);
}

/** Token buckets in a table of fixed size, so that forged sources cannot make it grow. A newcomer takes a slot over. */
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

  /** `answer` is the same for replies that are alike. */
  judge(source: AddressBits, answer: number, nowMs: number): RateLimitAction {
    if (valueAt(this.#exempt, source) !== 0) return "send";
    const { responsesPerSecond: rate, slip } = this.#settings;
    const { family, words } = source;
    const network = family === 4 ? mix(this.#seed, words[0]! >>> 8) : mix(mix(~this.#seed, words[0]!), words[1]! >>> 8);
    const key = mix(network, answer);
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
