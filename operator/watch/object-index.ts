import { type LiveObject, objectKey, type ObjectRef } from "./objects.ts";

export interface ObjectIndex<Item> {
  update(now: Item | undefined, before: Item | undefined): void;
  /** Sorted by name. */
  get(key: string): Item[];
}

/** Objects by what they belong to, so that finding one resource's does not take a scan of everyone's. */
export function createObjectIndex<Item extends LiveObject>(
  groupOf: (item: Item) => ObjectRef | undefined,
): ObjectIndex<Item> {
  const groups = new Map<string, Map<string, Item>>();
  return {
    update(now, before) {
      const left = before && groupOf(before);
      if (left) {
        const members = groups.get(objectKey(left));
        members?.delete(before.metadata.name);
        if (members?.size === 0) groups.delete(objectKey(left));
      }
      const joined = now && groupOf(now);
      if (joined)
        groups.set(objectKey(joined), (groups.get(objectKey(joined)) ?? new Map()).set(now.metadata.name, now));
    },
    get: (key) => [...(groups.get(key)?.values() ?? [])].sort((a, b) => (a.metadata.name < b.metadata.name ? -1 : 1)),
  };
}
