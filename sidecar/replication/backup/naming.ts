import { type Lookup, lookupOf } from "../../cache/lookup.ts";
import { type CachePolicy, compileCachePolicy } from "../../cache/policy.ts";
import { selectionOf, selects } from "../../cache/vary.ts";
import { compileMatch, type Matcher } from "../../http/match.ts";
import type { Request } from "../../http/request.ts";
import { safePathSegments } from "../../origin/directory/root.ts";
import { compilePartitions } from "../../origin/groups.ts";
import type { HomeConfig } from "../home-config.ts";
import type { BackupCopy, BackupStore } from "./store.ts";

/** Where the response to a request belongs in the Backup's store. */
export interface DocumentLocation {
  id: string;
  /** A directory origin's file is the same for every client, host, query and spelling of its path. */
  isFile: boolean;
  lookup: Lookup;
}

/** Names documents by the home's policy, whatever the backup's own or a remote's may be. */
export class DocumentNaming {
  readonly #policy: CachePolicy;
  readonly #partition: (request: Request) => string;
  /** In the order in which the home tries them. */
  readonly #origins: { group: string; matches: Matcher; isDirectory: boolean }[];

  constructor({ policy, origins, forBackup }: HomeConfig) {
    this.#policy = compileCachePolicy(policy);
    this.#partition = compilePartitions(origins);
    this.#origins = origins
      .map((match, index) => {
        const isDirectory = forBackup?.directories.includes(index) === true;
        return { group: JSON.stringify(match), matches: compileMatch(match), isDirectory };
      })
      .toSorted((a, b) => Number(a.group === "{}") - Number(b.group === "{}"));
  }

  get hasPages(): boolean {
    return this.#origins.some(({ isDirectory }) => !isDirectory);
  }

  locate(request: Request): DocumentLocation {
    const rule = this.#policy.ruleFor(request);
    // Adaptive may find that a document is not worth caching, which does not make it personal.
    const lookup = lookupOf(request, rule.choices?.Ttl ?? rule, this.#partition(request));
    const group = this.#origins.find(({ matches }) => matches(request))?.group;
    const isFile = group !== undefined && this.#origins.every((one) => one.group !== group || one.isDirectory);
    if (!isFile) return { id: request.host + lookup.key.slice(request.keyBase.length), isFile, lookup };
    const [path = ""] = request.target.split("?", 1);
    return { id: JSON.stringify([group, safePathSegments(path), path.endsWith("/")]), isFile, lookup };
  }
}

/** The copy that matches the request exactly, in its key and its variant. */
export function copyAt(copies: BackupStore, { id, isFile, lookup }: DocumentLocation): BackupCopy | undefined {
  const matchesExactly = ({ entry }: BackupCopy): boolean =>
    isFile || (entry.key === lookup.key && selects(selectionOf(entry.variant), entry.head, lookup));
  return copies.variantsOf(id).find(matchesExactly);
}
