import type { Clock } from "../../runtime/clock.ts";
import type { AddressBits } from "../routing/ranges.ts";
import type { Steering } from "../steer/steering.ts";
import { CLASS, DNS_HEADER_BYTES, FLAG, RCODE, TYPE } from "./codes.ts";
import { type DnsQuery, readQuery } from "./query.ts";
import type { ResponseRateLimit } from "./rate-limit.ts";
import { ReplyWriter } from "./reply.ts";
import type { Zone, ZoneNode } from "./zone.ts";

export class DnsCounts {
  /** By response code. */
  readonly udp = new Float64Array(RCODE.BADVERS + 1);
  readonly tcp = new Float64Array(RCODE.BADVERS + 1);
  readonly limited = { slip: 0, drop: 0 };
  ignored = 0;
}

interface Setup {
  zone: Zone;
  rateLimit: ResponseRateLimit | undefined;
  steering: () => Steering;
  clock: Clock;
  counts: DnsCounts;
}

const MAX_ALIASES = 8;
/** A pointer and the fixed fields, which come before a record's data. */
const RECORD_HEAD_BYTES = 12;

function refusalOf({ fault, type, class: queryClass }: DnsQuery): number {
  if (fault !== RCODE.NOERROR) return fault;
  if (queryClass !== CLASS.IN && queryClass !== CLASS.ANY) return RCODE.REFUSED;
  if (type === TYPE.AXFR || type === TYPE.IXFR) return RCODE.REFUSED;
  // TKEY, TSIG and the obsolete mail queries.
  return type >= 249 && type < TYPE.ANY ? RCODE.NOTIMP : RCODE.NOERROR;
}

function isSteered({ host }: ZoneNode, type: number): boolean {
  return host !== undefined && (type === TYPE.A || type === TYPE.AAAA);
}

/** Varying the name or the type buys no more replies: all refusals are alike, as are all negative answers. */
function likenessOf(node: ReturnType<Zone["find"]>, type: number): number {
  if (typeof node === "string") return node === "absent" ? 1 : 0;
  return (node.id << 16) | (isSteered(node, type) || node.records.has(type) ? type : 0);
}

/** Turns a query into its reply, as the authority for one zone. */
export class DnsResponder {
  readonly #setup: Setup;
  readonly #reply = new ReplyWriter();
  /** The client-subnet scope of the reply being written. */
  #scope = 0;

  constructor(setup: Setup) {
    this.#setup = setup;
  }

  /** Undefined: stay silent. */
  respond(packet: Buffer, source: AddressBits, isUdp: boolean): Buffer | undefined {
    const { zone, rateLimit, clock, counts } = this.#setup;
    const query = readQuery(packet);
    if (!query) {
      counts.ignored++;
      return undefined;
    }
    const refusal = refusalOf(query);
    const node = refusal === RCODE.NOERROR ? zone.find(query.name) : "outside";
    const authority = node === "outside" ? 0 : FLAG.AA;
    this.#reply.begin(query);

    // Before any choice is made, so that a flood does not use up the targets' turns.
    const verdict =
      isUdp && rateLimit ? rateLimit.judge(source, likenessOf(node, query.type), clock.steadyMs()) : "send";
    if (verdict !== "send") {
      counts.limited[verdict]++;
      return verdict === "slip" ? this.#reply.finish(query, refusal, authority | FLAG.TC, 0, isUdp) : undefined;
    }

    this.#scope = 0;
    const rcode = node === "outside" ? refusal || RCODE.REFUSED : this.#answer(query, node, source);
    (isUdp ? counts.udp : counts.tcp)[rcode]!++;
    return this.#reply.finish(query, rcode, rcode === RCODE.SERVFAIL ? 0 : authority, this.#scope, isUdp);
  }

  #answer(query: DnsQuery, first: ZoneNode | "absent", source: AddressBits): number {
    const { zone } = this.#setup;
    const { type } = query;
    const reply = this.#reply;
    let node: ReturnType<Zone["find"]> = first;
    let owner = DNS_HEADER_BYTES;
    let passed: ZoneNode[] | undefined;
    while (typeof node === "object" && node.alias !== undefined) {
      if (passed?.includes(node) || passed?.length === MAX_ALIASES) return RCODE.NOERROR;
      (passed ??= []).push(node);
      const aliasAt = reply.length + RECORD_HEAD_BYTES;
      reply.answer(owner, node.records.get(TYPE.CNAME)![0]!);
      if (type === TYPE.CNAME || type === TYPE.ANY) return RCODE.NOERROR;
      owner = aliasAt;
      node = zone.find(node.alias);
    }
    if (node === "outside") return RCODE.NOERROR;

    const before = reply.length;
    if (node !== "absent") {
      if (isSteered(node, type)) {
        if (!this.#steer(query, node.host!, owner, source)) return RCODE.SERVFAIL;
      } else if (type !== TYPE.ANY) for (const record of node.records.get(type) ?? []) reply.answer(owner, record);
      else if (node.host !== undefined || node.records.size > 0) reply.answer(owner, zone.hinfo);
    }
    if (reply.length === before) reply.authority(DNS_HEADER_BYTES + query.name.length - zone.apex.length, zone.soa);
    return node === "absent" ? RCODE.NXDOMAIN : RCODE.NOERROR;
  }

  /** False if there is no address of either family, which resolvers must not remember. */
  #steer({ type, edns }: DnsQuery, host: number, owner: number, source: AddressBits): boolean {
    const { zone, steering } = this.#setup;
    // A prefix of length 0 asks that the client's address not be used (RFC 7871 §7.1.2).
    const subnet = edns?.subnet?.bits ? edns.subnet : undefined;
    const { destinations, reason, scope } = steering().decide(
      host,
      type === TYPE.A ? "A" : "AAAA",
      subnet ?? source,
      true,
    );
    for (const { bytes } of destinations) this.#reply.address(owner, zone.ttl, bytes);
    if (subnet) this.#scope = scope;
    return reason !== "nowhere";
  }
}
