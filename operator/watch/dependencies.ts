/** Which resources read which objects in their last plan, present or not. */
export interface DependencyTracker {
  add(resource: string, object: string): void;
  forget(resource: string): void;
  dependentsOf(object: string): Iterable<string>;
}

export function createDependencyTracker(): DependencyTracker {
  const objects = new Map<string, Set<string>>();
  const resources = new Map<string, Set<string>>();
  return {
    add(resource, object) {
      objects.set(resource, (objects.get(resource) ?? new Set<string>()).add(object));
      resources.set(object, (resources.get(object) ?? new Set<string>()).add(resource));
    },
    forget(resource) {
      for (const object of objects.get(resource) ?? []) {
        resources.get(object)?.delete(resource);
        if (resources.get(object)?.size === 0) resources.delete(object);
      }
      objects.delete(resource);
    },
    dependentsOf: (object) => resources.get(object) ?? [],
  };
}
