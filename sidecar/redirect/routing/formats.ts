import type { RoutingFileReader, TableBuilder } from "./builder.ts";
import { caidaReaderFor } from "./caida.ts";
import { createMrtReader, looksLikeMrt } from "./mrt.ts";
import { createShowIpBgpReader } from "./show-ip-bgp.ts";

const MAX_LINE_LENGTH = 65536;
const HEAD_BYTES = 12;
const NO_DATA = /^\s*(?:[#;]|$)/;
/** What a terminal's pager leaves in a captured session. */
const PAGER = / ?--More-- *(?:[\b]+ +[\b]+)?/;

function encodingOf(head: Buffer): string {
  const mark = head.toString("hex", 0, 2);
  return mark === "fffe" ? "utf-16le" : mark === "feff" ? "utf-16be" : "utf-8";
}

function createTextReader(encoding: string, table: TableBuilder): RoutingFileReader<Buffer> {
  const decoder = new TextDecoder(encoding);
  let format: RoutingFileReader<string> | undefined;
  let rest = "";
  let number = 0;
  /** The line that was assumed to start `show ip bgp` output, because no other format matched it. */
  let unrecognised: number | undefined;
  const recordsBefore = table.recordCount;

  function readLine(line: string): void {
    number++;
    try {
      if (line.length > MAX_LINE_LENGTH) throw new Error("it is too long for any known format");
      if (NO_DATA.test(line)) return;
      format ??= caidaReaderFor(line, table);
      if (!format) [format, unrecognised] = [createShowIpBgpReader(table), number];
      format.write(line.includes("--More--") ? line.replace(PAGER, "") : line);
    } catch (error) {
      // The line is not quoted: a source may be any file, and this text reaches the resource's status.
      throw new Error(`line ${number}: ${(error as Error).message}`, { cause: error });
    }
  }

  return {
    write(chunk) {
      // A final CR waits, since its LF may be in the next chunk.
      const lines = (rest + decoder.decode(chunk, { stream: true })).split(/\r?\n|\r(?!$)/);
      rest = lines.pop()!;
      for (const line of lines) readLine(line);
      if (rest.length > MAX_LINE_LENGTH) readLine(rest);
    },
    end() {
      readLine((rest + decoder.decode()).replace(/[\r\x1a]+$/, ""));
      format?.end();
      if (unrecognised === undefined || table.recordCount > recordsBefore) return;
      throw new Error(`line ${unrecognised} is neither pfx2as nor as-rel, and no route of \`show ip bgp\` follows it`);
    },
  };
}

/** Reads one uncompressed source into the table, in the format that its first bytes show. */
export function createSourceReader(table: TableBuilder): RoutingFileReader<Buffer> {
  const recordsBefore = table.recordCount;
  let head = Buffer.alloc(0);
  let reader: RoutingFileReader<Buffer> | undefined;
  const start = (): RoutingFileReader<Buffer> => {
    reader = looksLikeMrt(head) ? createMrtReader(table) : createTextReader(encodingOf(head), table);
    reader.write(head);
    return reader;
  };
  return {
    write(chunk) {
      if (reader) return reader.write(chunk);
      head = Buffer.concat([head, chunk]);
      if (head.length >= HEAD_BYTES) start();
    },
    end() {
      if (head.length === 0) throw new Error("it is empty");
      (reader ?? start()).end();
      if (table.recordCount > recordsBefore) return;
      throw new Error("it holds no routes; give `show ip bgp` text, an MRT table dump, pfx2as or as-rel");
    },
  };
}
