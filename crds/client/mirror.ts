import { setTimeout as sleep } from "node:timers/promises";
import { type Api, ApiError, hasStatus } from "./api.ts";

export interface Stored {
  metadata: { name: string; namespace?: string; resourceVersion: string };
}

export interface MirrorOptions<Item> {
  path: string;
  selector?: { labelSelector?: string; fieldSelector?: string };
  metadataOnly?: boolean;
  /** Drops what need not be kept. */
  trim?(item: Item): Item;
  /** One of the two is undefined for an object that came or went. */
  changed?(now: Item | undefined, before: Item | undefined): void;
  /** After each whole list and each event. */
  settled?(): void;
  failed(error: unknown): void;
  /** The server is asked to end each watch after this long. One that stays silent much longer has stalled. */
  watchSeconds?: number;
}

/** A copy of a collection, kept current by list and watch. It keeps what it has while the API server is away. */
export interface Mirror<Item> {
  /** Whether the collection has been listed yet. */
  readonly synced: boolean;
  get(namespace: string, name: string): Item | undefined;
  values(): Iterable<Item>;
  /** Takes an object from the answer to a request, so that the next read does not see an older one. */
  remember(item: Item): void;
  /** Never rejects; resolves when `signal` aborts. */
  run(signal: AbortSignal): Promise<void>;
}

interface Page<Item> {
  metadata: { resourceVersion: string; continue?: string };
  /** Null in an empty list of metadata. */
  items: Item[] | null;
}

type WatchEvent<Item> =
  | { type: "ADDED" | "MODIFIED" | "DELETED" | "BOOKMARK"; object: Item }
  | { type: "ERROR"; object: { code: number; message: string } };

const GONE = 410;
const LONGEST_PAUSE_MS = 4000;

const keyOf = ({ metadata }: Stored): string => `${metadata.namespace}/${metadata.name}`;
const versionOf = ({ metadata }: { metadata: { resourceVersion: string } }): bigint => BigInt(metadata.resourceVersion);

export function createMirror<Item extends Stored>(api: Api, options: MirrorOptions<Item>): Mirror<Item> {
  const { path, selector, trim = (item) => item, watchSeconds = 30 } = options;
  const accept = (as: string): Record<string, string> =>
    options.metadataOnly ? { accept: `application/json;as=${as};g=meta.k8s.io;v=v1` } : {};
  const items = new Map<string, Item>();
  let seen: bigint | undefined;

  function put(key: string, now: Item | undefined): void {
    const before = items.get(key);
    if (now) items.set(key, now);
    else items.delete(key);
    if (now ?? before) options.changed?.(now, before);
  }

  async function list(signal: AbortSignal): Promise<void> {
    const listed = new Map<string, Item>();
    let page: Page<Item> | undefined;
    do {
      const query = { ...selector, limit: "500", continue: page?.metadata.continue };
      page = await api.call<Page<Item>>({ path, query, headers: accept("PartialObjectMetadataList"), signal });
      for (const item of page.items ?? []) listed.set(keyOf(item), trim(item));
    } while (page.metadata.continue);
    seen = versionOf(page);
    for (const key of items.keys()) if (!listed.has(key)) put(key, undefined);
    for (const [key, item] of listed) {
      if (items.get(key)?.metadata.resourceVersion !== item.metadata.resourceVersion) put(key, item);
    }
    options.settled?.();
  }

  async function watch(signal: AbortSignal): Promise<void> {
    const timing = { timeoutSeconds: `${watchSeconds}`, allowWatchBookmarks: "true" };
    const events = api.stream<WatchEvent<Item>>({
      path,
      query: { ...selector, ...timing, watch: "true", resourceVersion: `${seen}` },
      headers: accept("PartialObjectMetadata"),
      patienceMs: watchSeconds * 1250,
      signal,
    });
    for await (const { type, object } of events) {
      if (type === "ERROR") throw new ApiError(object.code, object.message);
      seen = versionOf(object);
      if (type === "BOOKMARK") continue;
      const known = items.get(keyOf(object));
      if (known && versionOf(known) >= seen + (type === "DELETED" ? 1n : 0n)) continue;
      put(keyOf(object), type === "DELETED" ? undefined : trim(object));
      options.settled?.();
    }
  }

  return {
    get synced() {
      return seen !== undefined;
    },
    get: (namespace, name) => items.get(`${namespace}/${name}`),
    values: () => items.values(),
    remember(item) {
      const known = items.get(keyOf(item));
      // An object that the watch has passed and does not hold has been deleted since.
      const isCurrent = known ? versionOf(item) >= versionOf(known) : versionOf(item) > (seen ?? 0n);
      if (isCurrent) put(keyOf(item), trim(item));
    },
    async run(signal) {
      let failures = 0;
      while (!signal.aborted) {
        try {
          // Listing after any failure covers an expired version, and also a server restored from a backup.
          await list(signal);
          for (;;) {
            await Promise.all([watch(signal), sleep(1000, undefined, { signal })]);
            failures = 0;
          }
        } catch (error) {
          if (signal.aborted) return;
          if (!hasStatus(error, GONE)) options.failed(error);
          const pauseMs = Math.min(100 * 2 ** failures++, LONGEST_PAUSE_MS) * (0.5 + Math.random() / 2);
          await sleep(pauseMs, undefined, { signal }).catch(() => {});
        }
      }
    },
  };
}
