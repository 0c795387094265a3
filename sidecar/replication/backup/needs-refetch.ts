import type { PurgeLog } from "../../purge/log/log.ts";
import { plainSpelling } from "../../purge/log/purge.ts";
import type { VersionVector } from "../../purge/log/stamp.ts";
import type { BackupStore } from "./store.ts";

const pathIn = (name: string): string => name.replace(/^[^/]*/, "").replace(/\?.*/s, "");

/**
 * Marks the files that the purges after `known` may have named. A file has one copy for all hosts and queries, so a
 * purge under any of them makes the copy unusable under that one until it is fetched again.
 */
export function markFilesForRefetch(copies: BackupStore, log: PurgeLog, known: VersionVector): void {
  const named = { url: new Set<string>(), prefix: new Set<string>() };
  for (const { scope, names } of log.missingFrom(known)) {
    if (scope !== "url" && scope !== "prefix") continue;
    for (const name of names) named[name.includes("?") ? "url" : scope].add(pathIn(name));
  }
  if (named.url.size + named.prefix.size === 0) return;
  const lengths = [...new Set(Array.from(named.prefix, ({ length }) => length))];
  for (const copy of copies.all()) {
    if (!copy.isFile) continue;
    const path = pathIn(plainSpelling(copy.entry.url));
    if (named.url.has(path) || lengths.some((length) => named.prefix.has(path.slice(0, length))))
      copy.needsRefetch = true;
  }
}
