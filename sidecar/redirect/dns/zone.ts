import { crc32 } from "node:zlib";
import { type Answer, encode } from "dns-packet";
import { type Duration, durationMs } from "../../../crds/fields/units.ts";
import { type DnsSettings, isInZone, normalizeDnsName, recordData, zoneOf } from "../../../crds/redirector/dns.ts";
import { DNS_HEADER_BYTES, RR_TYPE } from "./codes.ts";

export interface ZoneNode {
  /** Tells nodes apart in the rate limit. Counted from 1. */
  id: number;
  /** Its index in `hosts`, if its addresses come from the targets. */
  host: number | undefined;
  /** The encoded records without their names, by type. Empty for a name that only has descendants. */
  records: Map<number, Buffer[]>;
  /** The name that its CNAME leads to. */
  alias: string | undefined;
}

const WILDCARD = "\x01*";

/** A name in the form in which a query's is held: wire format, one character a byte. */
function wireName(name: string): string {
  return `${name.replace(/([^.]+)\.?/g, (_, label: string) => String.fromCharCode(label.length) + label)}\0`;
}

function parentOf(name: string): string {
  return name.slice(name.charCodeAt(0) + 1);
}

function encodeRecord(record: { type: string; data: unknown }, ttl: number): Buffer {
  return encode({ answers: [{ name: ".", ttl, ...record } as Answer] }).subarray(DNS_HEADER_BYTES + 1);
}

function characterStrings(text: string): Buffer[] {
  const bytes = Buffer.from(text);
  const count = Math.max(1, Math.ceil(bytes.length / 255));
  return Array.from({ length: count }, (_, i) => bytes.subarray(255 * i, 255 * (i + 1)));
}

function seconds(ttl: Duration): number {
  return Math.floor(durationMs(ttl) / 1000);
}

/** The names of one zone and their fixed records. */
export class Zone {
  readonly apex: string;
  readonly ttl: number;
  readonly soa: Buffer;
  /** The whole answer to ANY (RFC 8482 §4.2). */
  readonly hinfo: Buffer;
  /** Name servers inside the zone for which it holds no address. */
  readonly lameServers: string[];
  readonly #nodes = new Map<string, ZoneNode>();

  /** The SOA's serial comes from `configSerial`, so that all replicas agree on it. Nothing transfers the zone. */
  constructor(hosts: string[], settings: DnsSettings, configSerial: string) {
    const name = zoneOf(hosts, settings);
    const servers = (settings.nameservers ?? []).map(normalizeDnsName);
    this.apex = wireName(name);
    this.ttl = seconds(settings.ttl);
    const data = {
      mname: servers[0] ?? name,
      rname: name.length <= 242 ? `hostmaster.${name}` : name,
      serial: crc32(configSerial),
      refresh: 7200,
      retry: 1800,
      expire: 1_209_600,
      minimum: this.ttl,
    };
    this.soa = encodeRecord({ type: "SOA", data }, this.ttl);
    this.hinfo = encodeRecord({ type: "HINFO", data: { cpu: "RFC8482", os: "" } }, this.ttl);
    this.#add(this.apex, this.soa);
    for (const server of servers) this.#add(this.apex, encodeRecord({ type: "NS", data: server }, this.ttl));
    for (const [i, host] of hosts.entries()) this.#node(wireName(normalizeDnsName(host))).host ??= i;

    const records = (settings.records ?? []).map((given) => ({
      ...given,
      owner: wireName(normalizeDnsName(given.name)),
    }));
    // RFC 2181 §5.2: the records of one name and type have one TTL.
    for (const set of Map.groupBy(records, ({ owner, type }) => owner + type).values()) {
      const ttl = Math.min(...set.map((given) => seconds(given.ttl ?? settings.ttl)));
      for (const given of set) {
        const record = recordData(given)!;
        const encodable = record.type === "TXT" ? { ...record, data: characterStrings(record.data) } : record;
        this.#add(given.owner, encodeRecord(encodable, ttl));
        if (record.type === "CNAME") this.#node(given.owner).alias = wireName(record.data);
      }
    }
    this.lameServers = servers.filter((server) => {
      const node = this.find(wireName(server));
      const hasAddress =
        typeof node === "object" &&
        (node.host !== undefined || node.records.has(RR_TYPE.A) || node.records.has(RR_TYPE.AAAA));
      return isInZone(server, name) && !hasAddress;
    });
  }

  #node(name: string): ZoneNode {
    let node = this.#nodes.get(name);
    if (!node) {
      node = { id: this.#nodes.size + 1, host: undefined, records: new Map(), alias: undefined };
      this.#nodes.set(name, node);
      if (name.length > this.apex.length) this.#node(parentOf(name));
    }
    return node;
  }

  #add(name: string, record: Buffer): void {
    const { records } = this.#node(name);
    const type = record.readUInt16BE(0);
    const set = records.get(type) ?? [];
    if (!set.some((other) => other.equals(record))) records.set(type, [...set, record]);
  }

  /** Only the closest ancestor that exists may supply a wildcard (RFC 4592). */
  find(name: string): ZoneNode | "absent" | "outside" {
    const node = this.#nodes.get(name);
    if (node) return node;
    for (let above = parentOf(name); above.length >= this.apex.length; above = parentOf(above)) {
      if (this.#nodes.has(above)) return this.#nodes.get(WILDCARD + above) ?? "absent";
    }
    return "outside";
  }
}
