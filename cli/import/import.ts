import { kinds } from "../../crds/kinds.ts";
import { checkedResources } from "../check.ts";
import { STANDARD_INPUT } from "../files/sources.ts";
import { CliError, printable } from "../output.ts";
import { importCern } from "./cern/cern.ts";
import { ConfigFiles } from "./files.ts";
import { importGlobule } from "./globule/globule.ts";
import { formatNote, ImportError, type ImportNote, ImportReport, OUTCOMES } from "./report.ts";
import { ResourceSet } from "./resources.ts";
import { importSquid } from "./squid/squid.ts";

const IMPORTERS = { squid: importSquid, globule: importGlobule, cern: importCern };
export type ImportFormat = keyof typeof IMPORTERS;

const MAX_NAME_LENGTH = 40;

function assertValid(yaml: string): void {
  const sources = [{ file: "output", bytes: Buffer.from(yaml), inFolder: false }];
  try {
    checkedResources({ filename: ["output"], namespace: "default", allowMissing: true }, { sources, errors: [] });
  } catch (error) {
    if (error instanceof CliError) throw new ImportError(`the resources would not pass check: ${error.message}`);
    throw error;
  }
}

/** Throws a CliError if the file cannot be read, or describes no site. */
export function convert(format: ImportFormat, path: string, name?: string): { yaml: string; notes: ImportNote[] } {
  if (name !== undefined && (name.length > MAX_NAME_LENGTH || !kinds.CacheSite.nameRule!.pattern.test(name))) {
    throw new CliError(
      `--name starts with a letter and takes up to ${MAX_NAME_LENGTH} lower-case letters, digits and dashes`,
    );
  }
  const file = path === STANDARD_INPUT ? "stdin" : path;
  const [files, report, resources] = [new ConfigFiles(path), new ImportReport(file), new ResourceSet()];
  try {
    IMPORTERS[format]({ file, text: files.read(path), name, files, report, resources });
    const yaml = resources.toYaml(report);
    assertValid(yaml);
    return { yaml, notes: report.notes };
  } catch (error) {
    if (!(error instanceof ImportError)) throw error;
    const cause = printable(error.message.startsWith(path) ? error.message : `${file}: ${error.message}`);
    throw new CliError([...report.notes.map(formatNote), cause].join("\n"));
  }
}

export function importFile(format: ImportFormat, path: string, { name }: { name?: string }): void {
  const { yaml, notes } = convert(format, path, name);
  process.stdout.write(yaml);
  if (notes.length === 0) return;
  const counts = OUTCOMES.map((outcome) => [notes.filter((note) => note.outcome === outcome).length, outcome]);
  const summary = counts.flatMap(([count, outcome]) => (count ? [`${count} ${outcome}`] : [])).join(", ");
  process.stderr.write([...notes.map(formatNote), `${summary}. Every other directive was carried over.\n`].join("\n"));
}
