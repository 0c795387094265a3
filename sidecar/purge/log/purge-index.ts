import { plainSpelling, type Purge } from "./purge.ts";

/** A purge, and where it stands in the order in which this replica learnt of them. */
export interface IndexedPurge extends Purge {
  readonly position: number;
}

/** The marks on each name. One hides its source's earlier marks of the same effect, so the lists stay short. */
class Table {
  readonly #marks = new Map<string, IndexedPurge[]>();
  /** The position of the newest mark. */
  newest = 0;

  /** Whether the name is new. */
  add(name: string, mark: IndexedPurge): boolean {
    this.newest = mark.position;
    const marks = this.#marks.get(name);
    const others = marks?.filter(({ source, effect }) => source !== mark.source || effect !== mark.effect);
    this.#marks.set(name, others ? others.concat(mark) : [mark]);
    return !marks;
  }

  /** Whether the name went with it. */
  remove(name: string, mark: IndexedPurge): boolean {
    const marks = this.#marks.get(name);
    if (!marks?.includes(mark)) return false;
    if (marks.length === 1) return this.#marks.delete(name);
    this.#marks.set(name, marks.toSpliced(marks.indexOf(mark), 1));
    return false;
  }

  collect(name: string, after: number, found: IndexedPurge[]): void {
    const marks = this.#marks.get(name);
    if (marks) for (const mark of marks) if (mark.position > after) found.push(mark);
  }
}

/** Marks on prefixes. A URL is looked up only at the lengths that some prefix has in one of the URL's folders. */
class PrefixTable extends Table {
  /** For each folder, how many prefixes of each length end in it. */
  readonly #lengths = new Map<string, Map<number, number>>();

  override add(prefix: string, mark: IndexedPurge): boolean {
    return super.add(prefix, mark) && this.#count(prefix, 1);
  }

  override remove(prefix: string, mark: IndexedPurge): boolean {
    return super.remove(prefix, mark) && this.#count(prefix, -1);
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

  add(mark: IndexedPurge): void {
    if (mark.scope === "everything") this.#everything.add("", mark);
    else for (const name of mark.names) this.#tableOf(mark.scope, name).add(name, mark);
  }

  remove(mark: IndexedPurge): void {
    if (mark.scope === "everything") this.#everything.remove("", mark);
    else for (const name of mark.names) this.#tableOf(mark.scope, name).remove(name, mark);
  }

  /** Those past the position `after`. */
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
