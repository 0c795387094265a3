import { keyOf, type Live, type Ref } from "./objects.ts";

export interface Groups<Item> {
  move(now: Item | undefined, before: Item | undefined): void;
  /** Sorted by name. */
  of(key: string): Item[];
}

/** Objects by what they belong to, so that finding one resource's does not take a scan of everyone's. */
export function createGroups<Item extends Live>(groupOf: (item: Item) => Ref | undefined): Groups<Item> {
  const groups = new Map<string, Map<string, Item>>();
  return {
    move(now, before) {
      const left = before && groupOf(before);
      if (left) {
        const members = groups.get(keyOf(left));
        members?.delete(before.metadata.name);
        if (members?.size === 0) groups.delete(keyOf(left));
      }
      const joined = now && groupOf(now);
      if (joined) groups.set(keyOf(joined), (groups.get(keyOf(joined)) ?? new Map()).set(now.metadata.name, now));
    },
    of: (key) => [...(groups.get(key)?.values() ?? [])].sort((a, b) => (a.metadata.name < b.metadata.name ? -1 : 1)),
  };
}
