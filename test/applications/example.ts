import { readFileSync } from "node:fs";
import { parseAllDocuments } from "yaml";

export const examplePath = (path: string) => new URL(`../../examples/${path}`, import.meta.url).pathname;

/** The CacheSite of an example, and its ReplicaPolicy if it has one. */
export function readExample(name: string) {
  const documents = parseAllDocuments(readFileSync(examplePath(`${name}/site.yaml`), "utf8"));
  const [site, policy] = documents.map((document) => document.toJS());
  return { site, policy };
}
