import { kinds } from "../../crds/kinds.ts";
import { checkedResources } from "../check.ts";
import { printable, Refusal } from "../files/fault.ts";
import { STANDARD_INPUT } from "../files/sources.ts";
import { importCern } from "./cern/cern.ts";
import { Files } from "./files.ts";
import { importGlobule } from "./globule/globule.ts";
import { formatNote, type Note, OUTCOMES, Report, Unfit } from "./report.ts";
import { Resources } from "./resources.ts";
import { importSquid } from "./squid/squid.ts";

const IMPORTERS = { squid: importSquid, globule: importGlobule, cern: importCern };
export type Format = keyof typeof IMPORTERS;

const MAX_NAME_LENGTH = 40;

function assertValid(yaml: string): void {
  const sources = [{ file: "output", bytes: Buffer.from(yaml), found: false }];
  try {
    checkedResources({ filename: ["output"], namespace: "default", allowMissing: true }, { sources, faults: [] });
  } catch (error) {
    if (error instanceof Refusal) throw new Unfit(`the resources would not pass check: ${error.message}`);
    throw error;
  }
}

/** Throws a refusal if the file cannot be read, or describes no site. */
export function convert(format: Format, path: string, name?: string): { yaml: string; notes: Note[] } {
  if (name !== undefined && (name.length > MAX_NAME_LENGTH || !kinds.CacheSite.nameRule!.pattern.test(name))) {
    throw new Refusal(
      `--name starts with a letter and takes up to ${MAX_NAME_LENGTH} lower-case letters, digits and dashes`,
    );
  }
  const file = path === STANDARD_INPUT ? "stdin" : path;
  const [files, report, resources] = [new Files(path), new Report(file), new Resources()];
  try {
    IMPORTERS[format]({ file, text: files.read(path), name, files, report, resources });
    const yaml = resources.toYaml(report);
    assertValid(yaml);
    return { yaml, notes: report.notes };
  } catch (error) {
    if (!(error instanceof Unfit)) throw error;
    const cause = printable(error.message.startsWith(path) ? error.message : `${file}: ${error.message}`);
    throw new Refusal([...report.notes.map(formatNote), cause].join("\n"));
  }
}

export function importFile(format: Format, path: string, { name }: { name?: string }): void {
  const { yaml, notes } = convert(format, path, name);
  process.stdout.write(yaml);
  if (notes.length === 0) return;
  const counts = OUTCOMES.map((outcome) => [notes.filter((note) => note.outcome === outcome).length, outcome]);
  const summary = counts.flatMap(([count, outcome]) => (count ? [`${count} ${outcome}`] : [])).join(", ");
  process.stderr.write([...notes.map(formatNote), `${summary}. Every other directive was carried over.\n`].join("\n"));
}
