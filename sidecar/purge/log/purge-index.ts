import { plainSpelling, type Purge } from "./purge.ts";

/** A purge with its position in this replica's log, which is the order in which the purges arrived here. */
export interface IndexedPurge extends Purge {
  readonly position: number;
}

/** The purges of each name. A purge replaces its source's earlier ones of the same effect, so the lists stay short. */
class Table {
  readonly #byName = new Map<string, IndexedPurge[]>();
  /** The position of the newest purge. */
  newest = 0;

  /** Returns whether this is the name's first purge. */
  add(name: string, purge: IndexedPurge): boolean {
    this.newest = purge.position;
    const purges = this.#byName.get(name);
    const others = purges?.filter(({ source, effect }) => source !== purge.source || effect !== purge.effect);
    this.#byName.set(name, others ? others.concat(purge) : [purge]);
    return !purges;
  }

  /** Returns whether this was the name's last purge. */
  remove(name: string, purge: IndexedPurge): boolean {
    const purges = this.#byName.get(name);
    if (!purges?.includes(purge)) return false;
    if (purges.length === 1) return this.#byName.delete(name);
    this.#byName.set(name, purges.toSpliced(purges.indexOf(purge), 1));
    return false;
  }

  collect(name: string, after: number, found: IndexedPurge[]): void {
    const purges = this.#byName.get(name);
    if (purges) for (const purge of purges) if (purge.position > after) found.push(purge);
  }
}

/** The purges of prefixes. A URL is looked up only at the lengths of the prefixes that end in one of its folders. */
class PrefixTable extends Table {
  /** For each folder, how many prefixes of each length end in it. */
  readonly #lengths = new Map<string, Map<number, number>>();

  override add(prefix: string, purge: IndexedPurge): boolean {
    return super.add(prefix, purge) && this.#count(prefix, 1);
  }

  override remove(prefix: string, purge: IndexedPurge): boolean {
    return super.remove(prefix, purge) && this.#count(prefix, -1);
  }

  override collect(url: string, after: number, found: IndexedPurge[]): void {
    for (let slash = url.indexOf("/"); slash >= 0; slash = url.indexOf("/", slash + 1)) {
      for (const length of this.#lengths.get(url.slice(0, slash))?.keys() ?? []) {
        if (length <= url.length) super.collect(url.slice(0, length), after, found);
      }
    }
  }

  #count(prefix: string, change: number): true {
    const folder = prefix.slice(0, prefix.lastIndexOf("/"));
    const lengths = this.#lengths.get(folder) ?? new Map<number, number>();
    const count = (lengths.get(prefix.length) ?? 0) + change;
    if (count > 0) lengths.set(prefix.length, count);
    else lengths.delete(prefix.length);
    if (lengths.size > 0) this.#lengths.set(folder, lengths);
    else this.#lengths.delete(folder);
    return true;
  }
}

/** Finds the purges that name an entry, in a time that does not depend on how many there have been. */
export class PurgeIndex {
  readonly #onHost = { url: new Table(), prefix: new PrefixTable() };
  readonly #onAnyHost = { url: new Table(), prefix: new PrefixTable() };
  readonly #tags = new Table();
  readonly #everything = new Table();

  add(purge: IndexedPurge): void {
    if (purge.scope === "everything") this.#everything.add("", purge);
    else for (const name of purge.names) this.#tableOf(purge.scope, name).add(name, purge);
  }

  remove(purge: IndexedPurge): void {
    if (purge.scope === "everything") this.#everything.remove("", purge);
    else for (const name of purge.names) this.#tableOf(purge.scope, name).remove(name, purge);
  }

  /** The purges that name this URL or one of these tags, and whose position is greater than `after`. */
  find(url: string, tags: readonly string[], after: number): IndexedPurge[] {
    const found: IndexedPurge[] = [];
    const plain = plainSpelling(url);
    if (this.#everything.newest > after) this.#everything.collect("", after, found);
    if (this.#tags.newest > after) for (const tag of tags) this.#tags.collect(tag, after, found);
    if (this.#onHost.url.newest > after) this.#onHost.url.collect(plain, after, found);
    if (this.#onHost.prefix.newest > after) this.#onHost.prefix.collect(plain, after, found);
    if (this.#onAnyHost.url.newest > after || this.#onAnyHost.prefix.newest > after) {
      const target = plain.slice(plain.indexOf("/"));
      this.#onAnyHost.url.collect(target, after, found);
      this.#onAnyHost.prefix.collect(target, after, found);
    }
    return found;
  }

  #tableOf(scope: "url" | "prefix" | "tag", name: string): Table {
    if (scope === "tag") return this.#tags;
    return (name.startsWith("/") ? this.#onAnyHost : this.#onHost)[scope];
  }
}
