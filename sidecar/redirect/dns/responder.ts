import type { Clock } from "../../runtime/clock.ts";
import type { Current } from "../../runtime/component.ts";
import type { AddressBits } from "../routing/ranges.ts";
import type { Steering } from "../steer/steering.ts";
import { DNS_FLAG, DNS_HEADER_BYTES, RCODE, RR_CLASS, RR_TYPE } from "./codes.ts";
import { type DnsQuery, readDnsQuery } from "./query.ts";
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

interface ResponderDependencies {
  zone: Zone;
  rateLimit: ResponseRateLimit | undefined;
  steering: Current<Steering>;
  clock: Clock;
  counts: DnsCounts;
}

const MAX_ALIASES = 8;
/** A pointer and the fixed fields, which come before a record's data. */
const RECORD_HEAD_BYTES = 12;

function refusalOf({ fault, type, class: queryClass }: DnsQuery): number {
  if (fault !== RCODE.NOERROR) return fault;
  if (queryClass !== RR_CLASS.IN && queryClass !== RR_CLASS.ANY) return RCODE.REFUSED;
  if (type === RR_TYPE.AXFR || type === RR_TYPE.IXFR) return RCODE.REFUSED;
  // TKEY, TSIG and the obsolete mail queries.
  return type >= 249 && type < RR_TYPE.ANY ? RCODE.NOTIMP : RCODE.NOERROR;
}

function isSteered({ host }: ZoneNode, type: number): boolean {
  return host !== undefined && (type === RR_TYPE.A || type === RR_TYPE.AAAA);
}

/**
 * The rate limit's class for a reply. All refusals share one, as do all NXDOMAINs, so varying the name gains nothing.
 */
function responseClassOf(node: ReturnType<Zone["find"]>, type: number): number {
  if (typeof node === "string") return node === "absent" ? 1 : 0;
  return (node.id << 16) | (isSteered(node, type) || node.records.has(type) ? type : 0);
}

/** Turns a query into its reply, as the authority for one zone. */
export class DnsResponder {
  readonly #deps: ResponderDependencies;
  readonly #reply = new ReplyWriter();
  /** The client-subnet scope of the reply being written. */
  #scope = 0;

  constructor(deps: ResponderDependencies) {
    this.#deps = deps;
  }

  /** Gives undefined when no reply must be sent. */
  respond(packet: Buffer, source: AddressBits, isUdp: boolean): Buffer | undefined {
    const { zone, rateLimit, clock, counts } = this.#deps;
    const query = readDnsQuery(packet);
    if (!query) {
      counts.ignored++;
      return undefined;
    }
    const refusal = refusalOf(query);
    const node = refusal === RCODE.NOERROR ? zone.find(query.name) : "outside";
    const authority = node === "outside" ? 0 : DNS_FLAG.AA;
    this.#reply.begin(query);

    // The limit is checked before a target is chosen, so that a flood does not advance round robin.
    const action =
      isUdp && rateLimit ? rateLimit.check(source, responseClassOf(node, query.type), clock.steadyMs()) : "send";
    if (action !== "send") {
      counts.limited[action]++;
      return action === "slip" ? this.#reply.finish(query, refusal, authority | DNS_FLAG.TC, 0, isUdp) : undefined;
    }

    this.#scope = 0;
    const rcode = node === "outside" ? refusal || RCODE.REFUSED : this.#answer(query, node, source);
    (isUdp ? counts.udp : counts.tcp)[rcode]!++;
    return this.#reply.finish(query, rcode, rcode === RCODE.SERVFAIL ? 0 : authority, this.#scope, isUdp);
  }

  /** Follows aliases within the zone, writes the records, and gives the response code. */
  #answer(query: DnsQuery, first: ZoneNode | "absent", source: AddressBits): number {
    const { zone } = this.#deps;
    const { type } = query;
    const reply = this.#reply;
    let node: ReturnType<Zone["find"]> = first;
    let owner = DNS_HEADER_BYTES;
    let visited: ZoneNode[] | undefined;
    while (typeof node === "object" && node.alias !== undefined) {
      if (visited?.includes(node) || visited?.length === MAX_ALIASES) return RCODE.NOERROR;
      (visited ??= []).push(node);
      const aliasAt = reply.length + RECORD_HEAD_BYTES;
      reply.answer(owner, node.records.get(RR_TYPE.CNAME)![0]!);
      if (type === RR_TYPE.CNAME || type === RR_TYPE.ANY) return RCODE.NOERROR;
      owner = aliasAt;
      node = zone.find(node.alias);
    }
    if (node === "outside") return RCODE.NOERROR;

    const before = reply.length;
    if (node !== "absent" && !this.#writeRecords(query, node, owner, source)) return RCODE.SERVFAIL;
    if (reply.length === before) reply.authority(DNS_HEADER_BYTES + query.name.length - zone.apex.length, zone.soa);
    return node === "absent" ? RCODE.NXDOMAIN : RCODE.NOERROR;
  }

  /** Writes the node's records of the query's type. Gives false if steering fails. */
  #writeRecords(query: DnsQuery, node: ZoneNode, owner: number, source: AddressBits): boolean {
    const { type } = query;
    if (isSteered(node, type)) return this.#steer(query, node.host!, owner, source);
    if (type !== RR_TYPE.ANY) for (const record of node.records.get(type) ?? []) this.#reply.answer(owner, record);
    else if (node.host !== undefined || node.records.size > 0) this.#reply.answer(owner, this.#deps.zone.hinfo);
    return true;
  }

  /** Gives false if there is no address of either family. That is a SERVFAIL, so that resolvers do not cache it. */
  #steer({ type, edns }: DnsQuery, host: number, owner: number, source: AddressBits): boolean {
    const { zone, steering } = this.#deps;
    // A prefix of length 0 asks that the client's address not be used (RFC 7871 §7.1.2).
    const subnet = edns?.subnet?.bits ? edns.subnet : undefined;
    const kind = type === RR_TYPE.A ? "A" : "AAAA";
    const { destinations, reason, scope } = steering.current.decide(host, kind, subnet ?? source, true);
    for (const { bytes } of destinations) this.#reply.address(owner, zone.ttl, bytes);
    if (subnet) this.#scope = scope;
    return reason !== "nowhere";
  }
}
