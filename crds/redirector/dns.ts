import { isIP } from "node:net";
import { z } from "zod";
import { networks, port } from "../fields/network.ts";
import { integer, nonEmptyList, textMatching, withRules } from "../fields/rule.ts";
import { durationIn } from "../fields/units.ts";

const LABELS = "[A-Za-z0-9_-]{1,63}(\\.[A-Za-z0-9_-]{1,63})*\\.?";
const NAME = new RegExp(`^${LABELS}$`);

const RECORD_OVERHEAD_BYTES = 32;
const MAX_SET_BYTES = 60_000;

const dnsName = textMatching(253, NAME, "write a full name such as ns1.example.org");
export const ownerName = textMatching(
  253,
  new RegExp(`^(\\*\\.)?${LABELS}$`),
  "write a full name such as www.example.org or *.example.org",
);

/** In lower case, with no final dot. */
export function normalizeDnsName(name: string): string {
  return name.toLowerCase().replace(/\.$/, "");
}

export function isInZone(name: string, zone: string): boolean {
  return name === zone || name.endsWith(`.${zone}`);
}

export type RecordData =
  | { type: "A" | "AAAA" | "CNAME" | "TXT"; data: string }
  | { type: "MX"; data: { preference: number; exchange: string } }
  | { type: "CAA"; data: { flags: number; tag: string; value: string } };

const isName = (name: string): boolean => name.length <= 253 && NAME.test(name);

function mxData(value: string): RecordData | undefined {
  const [, preference, exchange = ""] = /^([0-9]{1,5}) +(\S+)$/.exec(value) ?? [];
  // A lone dot says that the name takes no mail (RFC 7505).
  if (Number(preference) > 65535 || !(exchange === "." || isName(exchange))) return undefined;
  return { type: "MX", data: { preference: Number(preference), exchange: normalizeDnsName(exchange) } };
}

function caaData(value: string): RecordData | undefined {
  const [, flags, tag, quoted, bare] = /^([0-9]{1,3}) +([a-zA-Z0-9]{1,15}) +(?:"(.*)"|([^"\s]+))$/.exec(value) ?? [];
  if (tag === undefined || Number(flags) > 255) return undefined;
  return { type: "CAA", data: { flags: Number(flags), tag, value: quoted ?? bare ?? "" } };
}

/** Undefined if the value is not one of that type. */
export function recordData({ type, value }: { type: RecordData["type"]; value: string }): RecordData | undefined {
  if (type === "MX") return mxData(value);
  if (type === "CAA") return caaData(value);
  if (type === "TXT") return { type, data: value };
  if (type === "CNAME") return isName(value) ? { type, data: normalizeDnsName(value) } : undefined;
  return isIP(value) === (type === "A" ? 4 : 6) && !value.includes("%") ? { type, data: value } : undefined;
}

const ttl = durationIn({ max: "7d" }, "a TTL is at most 7d");

const VALUE_FORMS = {
  A: "192.0.2.1",
  AAAA: "2001:db8::1",
  CNAME: "other.example.org",
  MX: "10 mail.example.org",
  CAA: '0 issue "letsencrypt.org"',
};

const record = withRules(
  z.strictObject({
    name: ownerName.describe("The full name, in the zone. It may start with `*.`."),
    type: z.enum(["A", "AAAA", "CNAME", "TXT", "MX", "CAA"]).describe("The record's type."),
    value: z
      .string()
      .max(4096)
      .describe(
        `An address, a full name, text with no quotes around it, \`${VALUE_FORMS.MX}\` or \`${VALUE_FORMS.CAA}\`.`,
      ),
    ttl: ttl.optional().describe("How long resolvers may keep it. Absent: `dns.ttl`."),
  }),
  ...Object.entries(VALUE_FORMS).map(([type, form]) => ({
    isValid: (given: Parameters<typeof recordData>[0]) => given.type !== type || recordData(given) !== undefined,
    message: `for type ${type}, write a value such as ${form}`,
    field: "value",
  })),
);

const rateLimit = z.strictObject({
  responsesPerSecond: integer(0, 1_000_000)
    .default(1000)
    .describe("How many like answers one /24 or /56 gets over UDP in a second. 0 turns the limit off."),
  slip: integer(0, 100)
    .default(2)
    .describe("One in this many queries over the limit is told to use TCP, and the rest get silence. 0: all do."),
  exempt: networks.optional().describe("Networks that are never limited, such as your own resolvers."),
});

export const dns = z.strictObject({
  port: port.default(5353).describe("The UDP and TCP port that a replica listens on. The Service exposes it as 53."),
  zone: dnsName.optional().describe("The zone to answer for. Absent: the first of `hosts`."),
  nameservers: nonEmptyList(dnsName, 13)
    .optional()
    .describe("The zone's NS records, as its parent lists them. Absent: none, and resolvers keep to the parent's."),
  ttl: ttl.default("30s").describe("How long resolvers may keep an answer, a negative one too."),
  maxAddresses: integer(1, 64).default(3).describe("The most addresses in one answer for a host."),
  records: z.array(record).max(1024).optional().describe("Fixed records, besides the addresses of `hosts`."),
  rateLimit: rateLimit.prefault({}).describe("Keeps the server from being used to flood a forged address."),
});
export type DnsSettings = z.infer<typeof dns>;

export function zoneOf(hosts: string[], { zone }: Pick<DnsSettings, "zone">): string {
  return normalizeDnsName(zone ?? hosts[0]!.replace(/^\*\./, ""));
}

/** What keeps the names from forming one zone. */
export function validateZone(hosts: string[], settings: DnsSettings): { path: (string | number)[]; message: string }[] {
  const zone = zoneOf(hosts, settings);
  const outside = (name: string): string => `${name} is outside the zone ${zone}; set dns.zone to a zone that holds it`;
  const hostNames = hosts.map(normalizeDnsName);
  const records = (settings.records ?? []).map((given) => ({ ...given, name: normalizeDnsName(given.name) }));
  const byName = Map.groupBy(records, ({ name }) => name);
  const validateRecord = ({ name, type }: (typeof records)[number]): string | undefined => {
    if (!isInZone(name, zone)) return outside(name);
    if (hostNames.includes(name) && ["A", "AAAA", "CNAME"].includes(type)) {
      return `${name} is in hosts, so its addresses come from the targets; remove this ${type} record`;
    }
    if (type === "CNAME" && (name === zone || byName.get(name)!.length > 1)) {
      return `a CNAME must be the only record of ${name}, and cannot have the zone's own name`;
    }
    const set = byName.get(name)!.filter((other) => other.type === type);
    const bytes = set.reduce((sum, { value }) => sum + Buffer.byteLength(value) + RECORD_OVERHEAD_BYTES, 0);
    return bytes > MAX_SET_BYTES ? `the ${type} records of ${name} do not fit one DNS message; remove some` : undefined;
  };
  return [
    ...hostNames.flatMap((name, i) => (isInZone(name, zone) ? [] : [{ path: ["hosts", i], message: outside(name) }])),
    ...records.flatMap((given, i) => {
      const message = validateRecord(given);
      return message === undefined ? [] : [{ path: ["dns", "records", i, "name"], message }];
    }),
  ];
}
