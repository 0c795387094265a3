import type { Context, Part } from "../part.ts";
import { detach } from "./footprint.ts";
import { limitsOf, NO_ROOM } from "./limits.ts";
import { Memory } from "./memory.ts";
import { Resident, residentOf } from "./resident.ts";
import type { Store } from "./store.ts";

export function createStore({ clock }: Context): Store & Part {
  let limits = NO_ROOM;
  const memory = new Memory(clock, () => {});
  return {
    get maxEntryBytes() {
      return limits.maxEntryBytes;
    },
    variants: (key) => memory.variants(key),
    load: () => undefined,
    touch(entry, nowMs, unusedMs) {
      const resident = residentOf(entry);
      if (resident?.stored) memory.touch(resident, nowMs, unusedMs);
    },
    put(entry, unusedMs) {
      const replaced = memory.find(entry.key, entry.variant);
      if (replaced) memory.remove(replaced, "replaced");
      if (entry.body.length > limits.maxEntryBytes) return { tier: "none", reason: "too-large" };
      if (entry.body.length < limits.minEntryBytes && !entry.notes.startsWith("part")) {
        return { tier: "none", reason: "too-small" };
      }
      detach(entry);
      const resident = new Resident(entry, { edition: 0, usedAtMs: clock.nowMs(), unusedMs });
      resident.uses = replaced?.uses ?? 1;
      return memory.admit(resident) ? { tier: "memory" } : { tier: "none", reason: "no-room" };
    },
    delete(entry) {
      const resident = residentOf(entry);
      if (resident?.stored) memory.remove(resident, "deleted");
    },
    reserve: () => memory.budget.reserve(),
    pin: (entry) => memory.budget.pin(entry),
    async *keys() {
      yield* memory.keysByUse();
    },
    prepare({ config }) {
      const next = limitsOf(config.site.store);
      return { commit: () => memory.configure((limits = next)) };
    },
    close: async () => memory.budget.close(),
  };
}
