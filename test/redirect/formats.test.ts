import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { afterAll, describe, expect, test } from "vitest";
import { parseAddress } from "../../sidecar/http/address.ts";
import { TableBuilder } from "../../sidecar/redirect/routing/builder.ts";
import { createSourceReader } from "../../sidecar/redirect/routing/formats.ts";
import { readRoutingSources } from "../../sidecar/redirect/routing/sources.ts";
import { RoutingTable } from "../../sidecar/redirect/routing/table.ts";
import { effort } from "../fuzz/damage.ts";
import { scratchFolder } from "../harness/up.ts";
import { HOPS_FROM_300, ORIGINS, SAMPLES } from "./samples.ts";

const folder = scratchFolder();
afterAll(() => folder[Symbol.dispose]());

/** The files have no ending, so only their content can tell what they are. */
async function load(...contents: (Buffer | string)[]) {
  const paths = contents.map((_, i) => join(folder.path, String(i)));
  contents.forEach((content, i) => writeFileSync(paths[i], content));
  const sources = paths.map((path) => ({ path }));
  return new RoutingTable(await readRoutingSources(sources, ""));
}

const asnOf = (table: RoutingTable, address: string) => table.asnOf(table.systemOf(parseAddress(address)));
function contentOf(table: RoutingTable) {
  const asns = [...table.data.asns];
  const hops = table.hopsFrom(asns.indexOf(300));
  return {
    origins: Object.fromEntries(Object.keys(ORIGINS).map((address) => [address, asnOf(table, address)])),
    hops: Object.fromEntries(asns.map((asn, system) => [asn, hops[system]]).slice(1)),
  };
}
const WHOLE = { origins: ORIGINS, hops: HOPS_FROM_300 };

const PACKINGS = {
  plain: (name: string) => SAMPLES[name],
  gzip: (name: string) => gzipSync(SAMPLES[name]),
  bzip2: (name: string) => readFileSync(join(import.meta.dirname, `bzip2/${name}.bz2`)),
};
const FORMATS = [["show-ip-bgp"], ["table-dump"], ["table-dump-v2"], ["add-path"], ["pfx2as", "as-rel"]];

describe.for(FORMATS.map((names) => ({ names, title: names.join(" with ") })))("$title", ({ names }) => {
  test.for(Object.keys(PACKINGS))("is read from %s", async (packing) => {
    expect(contentOf(await load(...names.map(PACKINGS[packing])))).toEqual(WHOLE);
  });

  test("is read the same a byte at a time", () => {
    const builder = new TableBuilder();
    for (const name of names) {
      const reader = createSourceReader(builder);
      for (const byte of SAMPLES[name]) reader.write(Buffer.of(byte));
      reader.end();
    }
    expect(contentOf(new RoutingTable(builder.finish()))).toEqual(WHOLE);
  });
});

test.for(["gzip", "bzip2"])("every stream of a %s file is read", async (packing) => {
  const both = Buffer.concat(["table-dump", "add-path"].map(PACKINGS[packing]));
  expect((await load(both)).data.prefixes).toBe(14);
});

test.for([
  ["a byte-order mark", (text) => `\uFEFF${text}`],
  ["CRLF", (text) => text.replaceAll("\n", "\r\n")],
  ["CR", (text) => text.replaceAll("\n", "\r")],
  ["UTF-16", (text) => Buffer.from(`\uFEFF${text}`, "utf16le")],
  ["no final newline", (text) => text.trimEnd()],
  ["blanks around lines", (text) => `\n${text.replaceAll("\n", " \n\n")}`],
])("text may have %s", async ([, respell]) => {
  const read = (...names: string[]) => load(...names.map((name) => respell(String(SAMPLES[name]))));
  expect(contentOf(await read("show-ip-bgp"))).toEqual(WHOLE);
  expect(contentOf(await read("as-rel", "pfx2as"))).toEqual(WHOLE);
});

test("a router's own routes belong to its AS, and its pager's marks are passed over", async () => {
  const table = await load(`BGP table version is 1, local router ID is 192.0.2.1, vrf id 0
Default local pref 100, local AS 64500
    Network          Next Hop            Metric LocPrf Weight Path
 *> 10.1.0.0/16      0.0.0.0                  0         32768 i
 --More-- \b\b\b\b\b\b\b\b\b        \b\b\b\b\b\b\b\b\bV*> 10.2.0.0/16      192.0.2.2                0             0 64501 i
`);
  expect([asnOf(table, "10.1.0.1"), asnOf(table, "10.2.0.1")]).toEqual([64500, 64501]);
});

test("where two sources give one prefix, the later wins", async () => {
  expect(asnOf(await load(SAMPLES.pfx2as, "10.0.0.0/8 999"), "10.9.9.9")).toBe(999);
});

const flipped = (bytes: Buffer, at: number) =>
  Buffer.from(bytes).fill(~bytes.at(at) & 255, bytes.length + at, bytes.length + at + 1);
const bgp = String(SAMPLES["show-ip-bgp"]);

test.for([
  ["it is empty", ""],
  ["it holds no routes", "# Only a comment\n"],
  ["line 1 is neither pfx2as nor as-rel", "<html><body>Not found</body></html>\n"],
  ["the first line is neither pfx2as nor as-rel", `prefix\tlength\tAS\n${"10.0.0.0\t8\t1\n".repeat(300)}`],
  ["no source ties a prefix to an autonomous system", SAMPLES["as-rel"]],
  ["line 2: pfx2as needs an address, a length that fits it", "10.0.0.0\t8\t1\n10.0.0.0\t33\t1\n"],
  ["line 1: an AS number is not one from 0 to 4294967295", "10.0.0.0\t8\t4294967296\n"],
  ["line 2: as-rel needs two AS numbers", "1|2|0\n1|\n"],
  ["line 1: it is too long", "x".repeat(200_000)],
  ["it is cut off in its last route", bgp.slice(0, bgp.indexOf("200 300 ?"))],
  ["line 8: the route has no Weight column", bgp.replace(/(?<=10\.0\.0\.0).*/, " 192.0.2.1 0 0 100 200 i")],
  ["it is cut off in the MRT record at byte", SAMPLES["table-dump-v2"].subarray(0, -1)],
  ["the MRT record at byte 20 is corrupt", Buffer.from(SAMPLES["table-dump-v2"]).fill(33, 36, 37)],
  ["the gzip stream is cut off", PACKINGS.gzip("pfx2as").subarray(0, -4)],
  ["the gzip stream is corrupt", flipped(PACKINGS.gzip("pfx2as"), -6)],
  ["the bzip2 stream is cut off", PACKINGS.bzip2("pfx2as").subarray(0, -10)],
  ["the bzip2 stream is corrupt", flipped(PACKINGS.bzip2("pfx2as"), -3)],
  ["it is packed with xz; use gzip, bzip2 or none", Buffer.from("fd377a585a00", "hex")],
])("a bad file is refused: %s", async ([message, content]) => {
  await expect(load(content)).rejects.toThrow(message);
});

describe("damage", () => {
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 });
  function damaged(sound: Buffer, numRuns: number) {
    return fc.sample(fc.tuple(edits, fc.nat(4 * sound.length)), effort(numRuns, 7)).map(([changes, length]) => {
      const bytes = Buffer.from(sound);
      for (const [at, byte] of changes) bytes[at % bytes.length] = byte;
      return bytes.subarray(0, length);
    });
  }

  test.for(Object.keys(SAMPLES))("to %s gives a table, or an error of the reader's own", (name) => {
    const outcomes = damaged(SAMPLES[name], 400).map((bytes) => {
      const builder = new TableBuilder();
      try {
        builder.prefix({ family: 4, words: [0], bits: 8 }, 1);
        const reader = createSourceReader(builder);
        reader.write(bytes);
        reader.end();
        const { starts } = builder.finish().networks[4];
        return starts.every((start, i) => i === 0 || start > starts[i - 1]) ? "table" : "disorder";
      } catch (error) {
        return (error.cause ?? error).name;
      }
    });
    expect(new Set(outcomes)).toEqual(new Set(["table", "Error"]));
  });

  test.for(["gzip", "bzip2"])("to %s never gives a wrong table", async (packing) => {
    const refusal = /^spec\.routing\.sources\[0\] \(.*\): (the (gzip|bzip2) stream|it |line \d+|the MRT)/;
    for (const bytes of damaged(PACKINGS[packing]("table-dump-v2"), 150)) {
      const outcome = await load(bytes).then(contentOf, (error) => error.message);
      expect(outcome).toEqual(typeof outcome === "string" ? expect.stringMatching(refusal) : WHOLE);
    }
  });
});
