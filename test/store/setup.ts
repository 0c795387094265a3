import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { configure } from "../../sidecar/runtime/component.ts";
import type { Entry } from "../../sidecar/store/store.ts";
import { createStore } from "../../sidecar/store/tiers.ts";
import { bundleOf } from "../harness/bundle.ts";
import { testContext } from "../harness/context.ts";
import { until } from "../harness/until.ts";

export const KIB = 1024;
export const MIB = 1024 * KIB;

export function entryOf(key: string, body: string | number | Buffer = key, more: Partial<Entry> = {}): Entry {
  return {
    key,
    variant: "",
    url: key,
    tags: [],
    status: 200,
    head: "Cache-Control: max-age=60\r\n",
    body: typeof body === "number" ? Buffer.alloc(body, key) : Buffer.from(body),
    notes: "",
    requestedAtMs: 1000,
    receivedAtMs: 2000,
    stamp: "a:1",
    checked: 0,
    view: undefined,
    ...more,
  };
}

export function keysOf(prefix: string, count: number) {
  return Array.from({ length: count }, (_, index) => `${prefix}${index}`);
}

/** Repeatable numbers in [0, 1). */
export function randomOf(seed: number) {
  let state = Math.imul(seed, 0x9e3779b1) | 1;
  return () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
}

/** A configured store, with what tests do to it. `restart` closes it and opens another on the same folder. */
export async function openStore(settings: object = {}, { files, dataDir }: { files?; dataDir?: string } = {}) {
  const context = testContext({ dataDir });
  const folder = join(context.host.dataDir, "store");
  const subject = {
    context,
    clock: context.clock,
    folder,
    store: createStore(context, files),
    status: () => subject.store.status(),
    configure: (next) => configure([subject.store], bundleOf({ site: { store: (settings = next) } })),
    put(key: string, body?, more?) {
      const entry = entryOf(key, body, more);
      subject.store.put(entry, Infinity);
      return entry;
    },
    /** Stores entries no faster than the disk takes them. */
    async fill(keys: string[], bytes: number) {
      for (const key of keys) {
        subject.put(key, bytes);
        const { memory } = subject.status();
        if (memory.bytesByUse.pinned > memory.capacityBytes / 8) await subject.settle();
      }
      await subject.settle();
    },
    get: async (key: string) => (await subject.store.load(key)) ?? subject.store.variants(key),
    texts: async (key: string) => (await subject.get(key)).map(({ body }) => body.toString()),
    /** Looks the key up and counts a use, as the cache does. */
    async use(key: string, unusedMs = Infinity) {
      const [entry] = await subject.get(key);
      if (entry) subject.store.touch(entry, context.clock.nowMs(), unusedMs);
      return entry;
    },
    inMemory: (keys: string[]) => keys.filter((key) => subject.store.variants(key).length > 0),
    async present(keys: string[]) {
      const found = [];
      for (const key of keys) if ((await subject.get(key)).length > 0) found.push(key);
      return found;
    },
    settle: () => until(() => !subject.status().disk?.queued),
    /** Evicts all that can be. */
    async emptyMemory() {
      await subject.settle();
      const { capacityBytes, bytes, bytesByUse } = subject.status().memory;
      const reservation = subject.store.reserve();
      reservation.grow(capacityBytes - bytes + bytesByUse.entries);
      reservation.release();
    },
    paths: (suffix = "") =>
      readdirSync(folder)
        .filter((name) => name.endsWith(suffix))
        .sort()
        .map((name) => join(folder, name)),
    bytesOnDisk: () =>
      subject.paths().reduce((sum, path) => sum + (statSync(path, { throwIfNoEntry: false })?.size ?? 0), 0),
    async restart({ meanwhile = () => {}, next = settings } = {}) {
      await subject.store.close();
      await meanwhile();
      context.metrics.clear();
      subject.store = createStore(context, files);
      await subject.configure(next);
    },
    async [Symbol.asyncDispose]() {
      await subject.store.close();
      await context.host.close();
    },
  };
  await subject.configure(settings);
  return subject;
}
