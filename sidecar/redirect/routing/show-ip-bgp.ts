import { AS_SET_GAP, PathCollector, type RoutingFileReader, type TableBuilder } from "./builder.ts";
import { parseAsn } from "./caida.ts";
import { parsePrefix, type Prefix } from "./prefix-list.ts";

const ADDRESS = String.raw`(?:[0-9]{1,3}\.){3}[0-9]{1,3}|[0-9a-fA-F]{0,4}:[0-9a-fA-F]{0,4}:[0-9a-fA-F:.]*`;
/** Status flags, which may touch the address, then the network or, where that is blank, the next hop. */
const ROUTE = new RegExp(String.raw`^( {0,4}[*>=|a-zA-Z][*>=|a-zA-Z ]{0,5}?\s*)(${ADDRESS})(?:/([0-9]+))?(?=[\s(]|$)`);
const STARTS_WITH_ADDRESS = new RegExp(String.raw`^\s+(?:${ADDRESS})`);
const HEADER = /^\s*Network\s+Next Hop\s.*Weight\s+Path\s*$/;
const ORIGIN_CODE = /\s[ie?]$/;
/** A network starts left of this column, and a next hop right of it. */
const NETWORK_COLUMNS = 12;
const MAX_PREAMBLE_LINES = 200;
const MAX_ROW_LENGTH = 65536;

function classfulLength(address: string): string {
  const first = parseInt(address, 10);
  return address === "0.0.0.0" ? "0" : first < 128 ? "8" : first < 192 ? "16" : "24";
}

/**
 * The Path column of a row that starts at its next hop. Metric and LocPrf may be blank, but Weight never is. It ends
 * where the header says; in a row that has shifted or wrapped, it is the last number with padding before it.
 */
function pathText(row: string, weightEnd: number): string {
  if (/\s\s[0-9]{1,5}\s$/.test(row.slice(Math.max(0, weightEnd - 7), weightEnd + 1))) return row.slice(weightEnd);
  const padding = Math.max(row.lastIndexOf("  "), row.lastIndexOf("\t"));
  const weight = padding < 0 ? null : /^\s+[0-9]+(?=\s|$)/.exec(row.slice(padding));
  if (!weight) throw new Error("the route has no Weight column; keep the spacing that the router printed");
  return row.slice(padding + weight[0].length);
}

function parsePath(text: string): number[] {
  // Round and square brackets hold the systems inside a confederation.
  const plain = /[{([]/.test(text)
    ? text.replace(/\([^()]*\)|\[[^[\]]*\]/g, " ").replace(/\{[^{}]*\}/g, ` ${AS_SET_GAP} `)
    : text;
  return plain.match(/\S+/g)?.map(parseAsn) ?? [];
}

/** Reads the table that Cisco, Quagga and FRR print, and that RouteViews publishes. */
export function createShowIpBgpReader(table: TableBuilder): RoutingFileReader<string> {
  const paths = new PathCollector(table);
  /** Counted from the start of the next hop, since rows are not always indented as their header is. */
  let weightEnd = 40;
  let localAsn: number | undefined;
  let preambleLines = 0;
  let prefix: Prefix | undefined;
  /** A route that has not reached its origin code, which may be on a later line. */
  let open: { flags: string; row: string } | undefined;

  function readOther(line: string): void {
    if (HEADER.test(line)) weightEnd = line.indexOf("Weight") + "Weight".length - line.indexOf("Next Hop");
    const local = /\blocal AS (?:number )?([0-9]+(?:\.[0-9]+)?)/i.exec(line)?.[1];
    if (local !== undefined) localAsn = parseAsn(local);
    if (/^\s{0,4}\*/.test(line)) throw new Error("the route has no network and no next hop");
    if (!prefix && ++preambleLines > MAX_PREAMBLE_LINES)
      throw new Error("no route of `show ip bgp` has come yet, and the first line is neither pfx2as nor as-rel");
  }

  function begin(line: string, [matched, flags = "", address = "", length]: RegExpExecArray): void {
    if (open) throw new Error("the route before this one does not end in an origin code (i, e or ?)");
    const rest = line.slice(matched.length);
    const isNetwork =
      length !== undefined || (flags.length < NETWORK_COLUMNS && (!rest || STARTS_WITH_ADDRESS.test(rest)));
    if (isNetwork)
      prefix = parsePrefix(address, length ?? (address.includes(":") ? undefined : classfulLength(address)));
    if (!prefix) throw new Error("the route has no valid network");
    open = { flags, row: isNetwork ? rest.trimStart() : address + rest };
  }

  return {
    write(text) {
      const line = text.trimEnd();
      const route = ROUTE.exec(line);
      if (route) begin(line, route);
      else if (!open) return readOther(line);
      else if (open.row === "") open.row = line.trimStart();
      else open.row += /\s/.test(open.row) && !/\s\s/.test(line.trim()) ? ` ${line.trim()}` : `  ${line}`;

      if (!open || !prefix) return;
      if (open.row.length > MAX_ROW_LENGTH) throw new Error("the route does not end");
      if (!ORIGIN_CODE.test(open.row)) return;
      const path = parsePath(pathText(`${open.row.slice(0, -1).trimEnd()} `, weightEnd));
      if (path.length === 0 && localAsn !== undefined) path.push(localAsn);
      // A history entry is a route that has been withdrawn.
      if (!open.flags.includes("h")) paths.add(prefix, path, open.flags.includes(">"));
      open = undefined;
    },
    end() {
      if (open) throw new Error("it is cut off in its last route");
      paths.flush();
    },
  };
}
