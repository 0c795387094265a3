import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parseAllDocuments } from "yaml";
import { checkedResources } from "../../cli/check.ts";
import { convert, type ImportFormat } from "../../cli/import/import.ts";
import { scratchFolder } from "../harness/up.ts";

const FOLDER = join(import.meta.dirname, "samples");
export const sample = (name: string) => readFileSync(join(FOLDER, name), "utf8");

export const SAMPLES = {
  "proxy.conf": "squid",
  "accelerator.conf": "squid",
  "origin.conf": "globule",
  "replica.conf": "globule",
  "cern.conf": "cern",
} as const;

/** What proxy.conf names. */
export const NAMED_FILES = Object.fromEntries(
  ["lists/blocked.txt", "lists/passwords", "conf.d/lab.conf"].map((name) => [name, sample(name)]),
);

export function check(yaml: string) {
  const sources = [{ file: "output", bytes: Buffer.from(yaml), inFolder: false }];
  return checkedResources({ filename: ["output"], namespace: "default" }, { sources, errors: [] });
}

/** Imports the text from a folder that also holds `files`. Throws unless the result passes `check`. */
export function imported(format: ImportFormat, text: string | Buffer, files: Record<string, string | Buffer> = {}) {
  using folder = scratchFolder({ ...files, "main.conf": text });
  const { yaml, notes } = convert(format, join(folder.path, "main.conf"));
  check(yaml);
  const resources = parseAllDocuments(yaml, { version: "1.1" }).map((document) => document.toJS());
  const all = (wanted: string) => resources.filter(({ kind }) => kind === wanted);
  return {
    yaml,
    resources,
    notes,
    sites: all("CacheSite").map(({ spec }) => spec),
    site: all("CacheSite")[0]?.spec,
    policy: all("ReplicaPolicy")[0]?.spec,
    redirector: all("Redirector")[0]?.spec,
    secrets: Object.fromEntries(all("Secret").map(({ metadata, stringData }) => [metadata.name, stringData])),
    /** What is reported about a line of the main file, as `outcome: reason`. */
    about: (number: number) =>
      notes
        .filter(({ file, line }) => line === number && file.endsWith("main.conf"))
        .map(({ outcome, reason }) => `${outcome}: ${reason}`)
        .join("\n"),
  };
}

export const squid = (lines: string[], files?: Record<string, string>) => imported("squid", lines.join("\n"), files);
