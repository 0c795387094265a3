import { cpSync, globSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";
import { scratchFolder } from "../../harness/up.ts";
import { type Fact, factsOf, valuesOf } from "../facts.ts";
import { readHomeConfig, readJournal, readLabel, readRecords, writeJournal } from "./formats.ts";
import { LINK_SECRETS } from "./sites.ts";

const LARGEST_PLAIN_BYTES = 64 * 1024;

const filesIn = (folder: string) =>
  globSync("**", { cwd: folder }).filter((name) => statSync(join(folder, name)).isFile());

/** Compresses the large files, for the repository's sake. */
export function pack(folder: string) {
  for (const file of filesIn(folder).map((name) => join(folder, name))) {
    if (statSync(file).size <= LARGEST_PLAIN_BYTES) continue;
    writeFileSync(`${file}.gz`, gzipSync(readFileSync(file)));
    rmSync(file);
  }
}

/**
 * A scratch folder whose `data` is a copy of a fixture. A journal holds the addresses of former peers, which a replica
 * dials. Those ports may now be another program's, so they are replaced with `peerAddress`.
 */
export function unpack(fixture: string, peerAddress = "") {
  const folder = scratchFolder();
  cpSync(fixture, join(folder.path, "data"), { recursive: true });
  for (const file of globSync(join(folder.path, "data/**/*.gz"))) {
    writeFileSync(file.slice(0, -".gz".length), gunzipSync(readFileSync(file)));
    rmSync(file);
  }
  for (const file of peerAddress ? globSync(join(folder.path, "data/**/purges/*.log")) : []) {
    writeJournal(file, JSON.parse(JSON.stringify(readJournal(file)).replaceAll(/127\.0\.0\.1:\d+/g, peerAddress)));
  }
  return folder;
}

/** A stamp with its time, sources and numbers left out. */
const formOf = (stamp: string) => stamp.replace(/:[0-9a-z]+:/, ":TIME:").replace(/([\w-]+\.[0-9a-z]+,?)+$/, "VECTOR");

function journalFacts(file: string): Fact[] {
  return readJournal(file).flatMap(({ purges = [], ...line }) => [
    ...factsOf("journal", line, valuesOf("version", "closed", "name", "isPassive")),
    ...purges.map(([source, seq, atMs, effect, scope, names]) => {
      const record = [typeof source, typeof seq, typeof atMs, effect, scope, [...new Set(names)]];
      return `journal .purges[] = ${JSON.stringify(record)}`;
    }),
  ]);
}

function entryFacts({ head, stamp, ...entry }): Fact[] {
  const names = head.match(/^[^:\r\n]+(?=:)/gm) ?? [];
  return [`entry ${JSON.stringify(entry)}`, `stamp ${formOf(stamp)}`, ...names.map((name) => `stored field ${name}`)];
}

function contentFacts(folder: string, name: string): Fact[] {
  const file = join(folder, name);
  if (name.endsWith(".log")) return journalFacts(file);
  if (name.endsWith(".records")) return readRecords(file).flatMap(entryFacts);
  if (name.endsWith(".json")) {
    return factsOf(name.split("/").at(-1), JSON.parse(readFileSync(file, "utf8")), valuesOf("version", "kind", "name"));
  }
  if (name.endsWith(".label")) {
    const label = readLabel(file);
    const isExact = valuesOf("id", "url", "headers", "isFile", "key", "variant", "tags", "status", "notes", "crc");
    return factsOf(`label of ${label.url}`, label, isExact);
  }
  if (name.endsWith("home-terms.1")) {
    const remote = /(\w+)-cache/.exec(name)[1];
    // A statement's version is a digest of the database's address, which differs between runs.
    const isExact = (path: string) => !path.endsWith(".statements[].version");
    return factsOf(`saved by ${remote}`, readHomeConfig(file, remote, LINK_SECRETS[remote]), isExact);
  }
  return [];
}

/** The names of the files in a fixture, and the fields and fixed values in them. */
export function fixtureFacts(fixture: string): Fact[] {
  using folder = unpack(fixture);
  const data = join(folder.path, "data");
  return filesIn(data).flatMap((name) => [
    `file ${name.replace(/[0-9a-f-]{36}\.body$/, "UUID.body").replace(/\d{12}\./, "SEGMENT.")}`,
    ...contentFacts(data, name),
  ]);
}
