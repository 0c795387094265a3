import type { RoutingFileReader, TableBuilder } from "./builder.ts";
import { parsePrefix } from "./prefix-list.ts";

const PFX2AS = /^\s*([0-9a-fA-F]*[.:][0-9a-fA-F.:]+)(?:\s+|\/)([0-9]{1,3})\s+([0-9.]+)(?:[_,][0-9._,]*[0-9])?\s*$/;
const AS_REL = /^\s*([0-9.]+)\s*\|\s*([0-9.]+)\s*\|\s*-?[0-9]\s*(?:\|.*)?$/;

/** Takes `65546` and its older spelling `1.10` (RFC 5396). */
export function parseAsn(text: string): number {
  const dotted = text.includes(".") ? /^([0-9]{1,5})\.([0-9]{1,5})$/.exec(text) : undefined;
  const asn = dotted === undefined ? Number(text) : Number(dotted?.[1]) * 65536 + Number(dotted?.[2]);
  if (asn >>> 0 !== asn) throw new Error("an AS number is not one from 0 to 4294967295");
  return asn;
}

/** Undefined unless the line is in one of CAIDA's formats. */
export function caidaReaderFor(firstLine: string, table: TableBuilder): RoutingFileReader<string> | undefined {
  const readPrefix = (line: string): void => {
    const [, address = "", length, origin = ""] = PFX2AS.exec(line) ?? [];
    const prefix = parsePrefix(address, length);
    if (!prefix) throw new Error("pfx2as needs an address, a length that fits it and an AS number");
    table.prefix(prefix, parseAsn(origin));
  };
  const readLink = (line: string): void => {
    const [, a, b] = AS_REL.exec(line) ?? [];
    if (a === undefined || b === undefined) throw new Error("as-rel needs two AS numbers and a type, as in 1|2|0");
    table.link(parseAsn(a), parseAsn(b));
  };
  const write = PFX2AS.test(firstLine) ? readPrefix : AS_REL.test(firstLine) ? readLink : undefined;
  return write && { write, end() {} };
}
