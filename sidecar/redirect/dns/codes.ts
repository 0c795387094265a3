export const RR_TYPE = {
  A: 1,
  NS: 2,
  CNAME: 5,
  SOA: 6,
  HINFO: 13,
  MX: 15,
  TXT: 16,
  AAAA: 28,
  OPT: 41,
  IXFR: 251,
  AXFR: 252,
  ANY: 255,
  CAA: 257,
} as const;
export const RR_CLASS = { IN: 1, ANY: 255 } as const;
export const RCODE = { NOERROR: 0, FORMERR: 1, SERVFAIL: 2, NXDOMAIN: 3, NOTIMP: 4, REFUSED: 5, BADVERS: 16 } as const;
export const DNS_FLAG = { QR: 0x8000, OPCODE: 0x7800, AA: 0x400, TC: 0x200, RD: 0x100, CD: 0x10 } as const;

export const DNS_HEADER_BYTES = 12;
/** The flag in an OPT record that asks for DNSSEC records. */
export const DNSSEC_OK = 0x8000;
export const CLIENT_SUBNET = 8;
/** Marks a name as a pointer to an offset in the message. */
export const NAME_POINTER = 0xc000;
