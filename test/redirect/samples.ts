// One small Internet in every format. The files in bzip2/ are these samples through `bzip2`, since Node has no encoder.
import ipaddr from "ipaddr.js";

/** A nested list is an AS set. */
type Path = (number | number[])[];
type Route = [prefix: string, ...paths: Path[]];

const ROUTES: Route[] = [
  ["10.0.0.0/8", [100, 200]],
  ["10.1.2.0/23", [100, 200, 200, 300]],
  ["172.16.0.0/16", [100, 200], [100, 400], [100, 400]],
  ["192.168.7.0/24", [100, 400, 65546]],
  ["198.51.100.128/25", [100, 400, [7, 8]]],
  ["2001:db8::/32", [100, 200]],
  ["2001:db8:aaaa:b800::/53", [100, 400, 65546]],
];

export const ORIGINS = {
  "9.255.255.255": undefined,
  "10.1.1.255": 200,
  "10.1.2.0": 300,
  "10.1.3.255": 300,
  "10.1.4.0": 200,
  "172.16.9.9": 400,
  "192.168.7.1": 65546,
  "198.51.100.127": undefined,
  "198.51.100.128": 400,
  "2001:db8:aaaa:b7ff::1": 200,
  "2001:db8:aaaa:bfff::1": 65546,
  "2001:db9::": undefined,
};
export const HOPS_FROM_300 = { 100: 2, 200: 1, 300: 0, 400: 3, 65546: 4 };

const uint = (bytes: number, value: number) => Buffer.from(value.toString(16).padStart(2 * bytes, "0"), "hex");
const join = (...parts: Buffer[]) => Buffer.concat(parts);
const sized = (bytes: number, body: Buffer) => join(uint(bytes, body.length), body);
const record = (type: number, subtype: number, ...body: Buffer[]) =>
  join(uint(4, 1_700_000_000), uint(2, type), uint(2, subtype), sized(4, join(...body)));

const ORIGIN_IGP = Buffer.from("40010100", "hex");
const AS_TRANS = 23456;

function pathAttribute(type: number, path: Path, asnBytes: number) {
  const segment = (kind: number, asns: number[]) =>
    join(uint(1, kind), uint(1, asns.length), ...asns.map((n) => uint(asnBytes, n < 256 ** asnBytes ? n : AS_TRANS)));
  const segments = join(
    segment(2, path.filter(Number.isInteger)),
    ...path.filter(Array.isArray).map((set) => segment(1, set)),
  );
  return asnBytes === 4
    ? join(uint(1, 0x50), uint(1, type), sized(2, segments))
    : join(uint(1, 0x40), uint(1, type), sized(1, segments));
}

function split(prefix: string) {
  const [address, bits] = ipaddr.parseCIDR(prefix);
  return { bytes: Buffer.from(address.toByteArray()), bits, isWide: address.kind() === "ipv6" };
}

function tableDumpV2(addPath: boolean) {
  const emptyPeerTable = record(13, 1, Buffer.alloc(8));
  const unknown = record(16, 4, Buffer.from("an update, not a table"));
  const ribs = ROUTES.map(([prefix, ...paths], i) => {
    const { bytes, bits, isWide } = split(prefix);
    const entries = paths.map((path) =>
      join(Buffer.alloc(addPath ? 10 : 6), sized(2, join(ORIGIN_IGP, pathAttribute(2, path, 4)))),
    );
    const network = join(uint(1, bits), bytes.subarray(0, Math.ceil(bits / 8)));
    return record(13, (isWide ? 4 : 2) + (addPath ? 6 : 0), uint(4, i), network, uint(2, paths.length), ...entries);
  });
  return join(emptyPeerTable, ...ribs.slice(0, 2), unknown, emptyPeerTable, ...ribs.slice(2));
}

function tableDump() {
  const records = ROUTES.flatMap(([prefix, ...paths]) => {
    const { bytes, bits, isWide } = split(prefix);
    return paths.map((path) => {
      const attributes = join(ORIGIN_IGP, pathAttribute(2, path, 2), pathAttribute(17, path.slice(1), 4));
      const statusTimeAndPeer = Buffer.alloc(7 + bytes.length);
      return record(12, isWide ? 2 : 1, uint(4, 0), bytes, uint(1, bits), statusTimeAndPeer, sized(2, attributes));
    });
  });
  return join(...records);
}

export const SAMPLES = {
  "show-ip-bgp": Buffer.from(`router> show ip bgp
BGP table version is 7, local router ID is 192.0.2.254
Status codes: s suppressed, d damped, h history, * valid, > best, i - internal
Origin codes: i - IGP, e - EGP, ? - incomplete

   Network          Next Hop            Metric LocPrf Weight Path
*> 0.0.0.0          192.0.2.1                              0 100 i
*> 10.0.0.0         192.0.2.1                0             0 100 200 i
*>i10.1.2.0/23      192.0.2.1               20    100      0 100 200 200 300 ?
*  172.16.0.0       192.0.2.1                              0 100 200 i
*                   192.0.2.2                     100      0 100 400 i
*                   192.0.2.3       4294967294             0 100 400 e
*  192.168.7.0      192.0.2.2                              0 100 400 i
*                   192.0.2.3                              0 100 400 i
*>                  192.0.2.1                              0 (65001 65002) 100 400 1.10 i
 h 198.51.100.0/25  192.0.2.1                              0 100 300 i
*> 198.51.100.128/25
                    192.0.2.1                0             0 100 400 {7,8} i
*> 2001:db8::/32    2001:db8::1              0             0 100 200 i
*> 2001:db8:aaaa:b800::/53
                    2001:db8:ffff:ffff::1
                                             0             0 100 400 65546 i

Total number of prefixes 8
`),
  "table-dump": tableDump(),
  "table-dump-v2": tableDumpV2(false),
  "add-path": tableDumpV2(true),
  pfx2as: Buffer.from(`10.0.0.0\t8\t200
10.1.2.0\t23\t300
172.16.0.0\t16\t400_200
192.168.7.0\t24\t65546
198.51.100.128\t25\t400,7
2001:db8::\t32\t200
2001:db8:aaaa:b800::\t53\t65546
`),
  "as-rel": Buffer.from(`# <provider>|<customer>|-1
100|200|-1
200|300|-1
100|400|0|bgp
400|65546|-1
`),
};
