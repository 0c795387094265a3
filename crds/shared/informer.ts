import { setTimeout as sleep } from "node:timers/promises";
import { isApiError, KubernetesApiError, type KubernetesClient } from "./kubernetes-client.ts";

export interface VersionedObject {
  metadata: { name: string; namespace?: string; resourceVersion: string };
}

export interface InformerOptions<Item> {
  path: string;
  selector?: { labelSelector?: string; fieldSelector?: string };
  metadataOnly?: boolean;
  /** Applied to each object before it is cached, to drop what need not be kept. */
  transform?(item: Item): Item;
  /** `before` is undefined for an object that was added, and `now` for one that was deleted. */
  onChange?(now: Item | undefined, before: Item | undefined): void;
  /** Called after each complete list and each event, when the cache is consistent. */
  onSync?(): void;
  onError(error: unknown): void;
  /** The server is asked to end each watch after this long. One that stays silent much longer has stalled. */
  watchSeconds?: number;
}

/**
 * A cache of a collection, kept current by list and watch. It keeps its objects while the API server is away.
 * The informer of @kubernetes/client-node stops at most errors, does not page, and cannot take a write's result.
 */
export interface Informer<Item> {
  /** Whether the collection has been listed yet. */
  readonly synced: boolean;
  get(namespace: string, name: string): Item | undefined;
  values(): Iterable<Item>;
  /** Caches the object that a request returned, so that the next read does not see an older version. */
  record(item: Item): void;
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
const MAX_BACKOFF_MS = 4000;

const keyOf = ({ metadata }: VersionedObject): string => `${metadata.namespace}/${metadata.name}`;
const versionOf = ({ metadata }: { metadata: { resourceVersion: string } }): bigint => BigInt(metadata.resourceVersion);

export function createInformer<Item extends VersionedObject>(
  api: KubernetesClient,
  options: InformerOptions<Item>,
): Informer<Item> {
  const { path, selector, transform = (item) => item, watchSeconds = 30 } = options;
  const accept = (as: string): Record<string, string> =>
    options.metadataOnly ? { accept: `application/json;as=${as};g=meta.k8s.io;v=v1` } : {};
  const items = new Map<string, Item>();
  let lastVersion: bigint | undefined;

  function put(key: string, now: Item | undefined): void {
    const before = items.get(key);
    if (now) items.set(key, now);
    else items.delete(key);
    if (now ?? before) options.onChange?.(now, before);
  }

  async function list(signal: AbortSignal): Promise<void> {
    const listed = new Map<string, Item>();
    let page: Page<Item> | undefined;
    do {
      const query = { ...selector, limit: "500", continue: page?.metadata.continue };
      page = await api.list<Page<Item>>({ path, query, headers: accept("PartialObjectMetadataList"), signal });
      for (const item of page.items ?? []) listed.set(keyOf(item), transform(item));
    } while (page.metadata.continue);
    lastVersion = versionOf(page);
    for (const key of items.keys()) if (!listed.has(key)) put(key, undefined);
    for (const [key, item] of listed) {
      if (items.get(key)?.metadata.resourceVersion !== item.metadata.resourceVersion) put(key, item);
    }
    options.onSync?.();
  }

  async function watch(signal: AbortSignal): Promise<void> {
    const timing = { timeoutSeconds: `${watchSeconds}`, allowWatchBookmarks: "true" };
    const events = api.watch<WatchEvent<Item>>({
      path,
      query: { ...selector, ...timing, watch: "true", resourceVersion: `${lastVersion}` },
      headers: accept("PartialObjectMetadata"),
      idleTimeoutMs: watchSeconds * 1250,
      signal,
    });
    for await (const { type, object } of events) {
      if (type === "ERROR") throw new KubernetesApiError(object.code, object.message);
      lastVersion = versionOf(object);
      if (type === "BOOKMARK") continue;
      const known = items.get(keyOf(object));
      if (known && versionOf(known) >= lastVersion + (type === "DELETED" ? 1n : 0n)) continue;
      put(keyOf(object), type === "DELETED" ? undefined : transform(object));
      options.onSync?.();
    }
  }

  return {
    get synced() {
      return lastVersion !== undefined;
    },
    get: (namespace, name) => items.get(`${namespace}/${name}`),
    values: () => items.values(),
    record(item) {
      const known = items.get(keyOf(item));
      // An object that the watch has passed and does not hold has been deleted since.
      const isCurrent = known ? versionOf(item) >= versionOf(known) : versionOf(item) > (lastVersion ?? 0n);
      if (isCurrent) put(keyOf(item), transform(item));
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
          if (!isApiError(error, GONE)) options.onError(error);
          const backoffMs = Math.min(100 * 2 ** failures++, MAX_BACKOFF_MS) * (0.5 + Math.random() / 2);
          await sleep(backoffMs, undefined, { signal }).catch(() => {});
        }
      }
    },
  };
}
