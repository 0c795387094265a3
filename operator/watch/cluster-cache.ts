import type { Logger } from "pino";
import { createInformer, type Informer } from "../../crds/shared/informer.ts";
import type { KubernetesClient } from "../../crds/shared/kubernetes-client.ts";
import type { ObjectClient } from "../api/client.ts";
import { FIELD_MANAGER, LABELS, objectsName } from "../plan/resource.ts";
import { ObjectIndex } from "./object-index.ts";
import {
  collectionPath,
  groupOf,
  isCustomKind,
  isDataLoaded,
  isOwnedBy,
  type LiveObject,
  type LiveObjectOf,
  type LivePool,
  objectKey,
  type ObjectRef,
  refTo,
  trimForCache,
  WATCHED_KINDS,
  type WatchedKind,
} from "./objects.ts";

export interface CacheListener {
  onChange(kind: WatchedKind, object: LiveObject, before: LiveObject | undefined): void;
  /** Every kind has been listed, in one more namespace or in the whole cluster. */
  onSync(): void;
}

/** The informers of every kind that the operator watches. Only `getWithData` may cost a request. */
export interface ClusterCache {
  /** Whether every kind has been listed in the namespace, or with none given, in any. */
  isSynced(namespace?: string): boolean;
  get<Kind extends WatchedKind>(ref: ObjectRef<Kind>): LiveObjectOf<Kind> | undefined;
  /** The object of this kind that was made for the resource. */
  getOwned<Kind extends WatchedKind>(kind: Kind, owner: LivePool): LiveObjectOf<Kind> | undefined;
  all<Kind extends WatchedKind>(kind: Kind): LiveObjectOf<Kind>[];
  /** Like `get`, but reads a Secret's or a ConfigMap's data from the API server, once for each version. */
  getWithData(ref: ObjectRef): Promise<LiveObject | undefined>;
  /** The pods of a CacheSite or a Redirector, or the sites of a ReplicaPolicy, sorted by name. */
  membersOf(resource: ObjectRef): LiveObject[];
  record(kind: WatchedKind, object: LiveObject): void;
  setListener(listener: CacheListener | undefined): void;
  run(signal: AbortSignal): Promise<void>;
}

const WHOLE_CLUSTER = "";

/** With no `namespaces`, watches the whole cluster. */
export function createClusterCache(
  watcher: KubernetesClient,
  client: ObjectClient,
  namespaces: string[],
  log: Logger,
): ClusterCache {
  const members = new ObjectIndex<LiveObject>();
  const synced = new Set<string>();
  let listener: CacheListener | undefined;

  function newInformer(kind: WatchedKind, scope: string): Informer<LiveObject> {
    // Any Secret or ConfigMap may be referred to, so all are watched, but only for their versions.
    const metadataOnly = kind === "Secret" || kind === "ConfigMap";
    const path = collectionPath(kind, scope);
    let lastCause: string | undefined;
    return createInformer<LiveObject>(watcher, {
      path,
      metadataOnly,
      selector: metadataOnly || isCustomKind(kind) ? {} : { labelSelector: `${LABELS.managedBy}=${FIELD_MANAGER}` },
      transform: (object) => trimForCache(kind, object),
      onChange(now, before) {
        const object = (now ?? before)!;
        const id = objectKey(refTo(kind, object));
        const group = now && groupOf(kind, now);
        members.remove(id);
        if (group) members.add(objectKey(group), id, now);
        listener?.onChange(kind, object, before);
      },
      onSync() {
        lastCause = undefined;
        if (
          synced.has(scope) ||
          scopes
            .get(scope)!
            .values()
            .some((informer) => !informer.synced)
        )
          return;
        synced.add(scope);
        listener?.onSync();
      },
      onError(error) {
        if (lastCause !== String(error)) log.warn({ path, cause: String(error) }, "cannot watch; trying again");
        lastCause = String(error);
      },
    });
  }

  const scopes: Map<string, Map<WatchedKind, Informer<LiveObject>>> = new Map(
    (namespaces.length > 0 ? namespaces : [WHOLE_CLUSTER]).map((scope) => [
      scope,
      new Map(WATCHED_KINDS.map((kind) => [kind, newInformer(kind, scope)])),
    ]),
  );
  const informerFor = (kind: WatchedKind, namespace: string): Informer<LiveObject> | undefined =>
    (scopes.get(WHOLE_CLUSTER) ?? scopes.get(namespace))?.get(kind);

  const cache: ClusterCache = {
    isSynced: (namespace) => (namespace ? synced.has(WHOLE_CLUSTER) || synced.has(namespace) : synced.size > 0),
    get: ({ kind, namespace, name }) => informerFor(kind, namespace)?.get(namespace, name) as never,
    getOwned(kind, owner) {
      const object = cache.get({ kind, namespace: owner.metadata.namespace, name: objectsName(owner) });
      return object && isOwnedBy(object, owner) ? object : undefined;
    },
    all: (kind) => [...scopes.values()].flatMap((informers) => [...informers.get(kind)!.values()]) as never,
    async getWithData(ref) {
      const known = cache.get(ref);
      if (!known || isDataLoaded(known) || (ref.kind !== "Secret" && ref.kind !== "ConfigMap")) return known;
      const read = await client.get(ref);
      if (read) cache.record(ref.kind, read);
      return read;
    },
    membersOf: (resource) => members.get(objectKey(resource)),
    record: (kind, object) => informerFor(kind, object.metadata.namespace)?.record(object),
    setListener: (next) => void (listener = next),
    async run(signal) {
      await Promise.all(
        [...scopes.values()].flatMap((informers) => [...informers.values()].map((one) => one.run(signal))),
      );
    },
  };
  return cache;
}
