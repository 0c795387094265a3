import type { Logger } from "pino";
import { type KubernetesClient, ignoreNotFound } from "../../crds/shared/kubernetes-client.ts";
import { createInformer, type Informer } from "../../crds/shared/informer.ts";
import { LABELS, MANAGER } from "../plan/resource.ts";
import { createGroups } from "./groups.ts";
import {
  collectionPath,
  hasData,
  isCustom,
  keyOf,
  type Live,
  type LiveOf,
  objectPath,
  type Pod,
  type Ref,
  trimmed,
  WATCHED_KINDS,
  type WatchedKind,
  type Workload,
} from "./objects.ts";
import { ownerOfPod, policyOf } from "./owners.ts";

export interface Observer {
  changed(kind: WatchedKind, object: Live, before: Live | undefined): void;
  /** Every kind has been listed, in one more namespace or in the whole cluster. */
  synced(): void;
}

/** What the operator knows of the cluster. Reading it costs no request, except where that is said. */
export interface World {
  /** Until then, an absent object may only be unlisted. With no namespace: whether that is so anywhere. */
  isSynced(namespace?: string): boolean;
  get<Kind extends WatchedKind>(ref: Ref<Kind>): LiveOf<Kind> | undefined;
  all<Kind extends WatchedKind>(kind: Kind): LiveOf<Kind>[];
  /** Like `get`, but reads a Secret's or a ConfigMap's data from the API server, once for each version. */
  whole(ref: Ref): Promise<Live | undefined>;
  podsOf(owner: Ref): Pod[];
  sitesOf(policy: Ref): Workload[];
  remember(kind: WatchedKind, object: Live): void;
  observe(observer: Observer | undefined): void;
  run(signal: AbortSignal): Promise<void>;
}

const WHOLE_CLUSTER = "";

/** With no `namespaces`, watches the whole cluster. */
export function createWorld(api: KubernetesClient, namespaces: string[], log: Logger): World {
  const pods = createGroups<Pod>(ownerOfPod);
  const sites = createGroups<Workload>(policyOf);
  const synced = new Set<string>();
  let observer: Observer | undefined;

  function mirrorOf(kind: WatchedKind, scope: string): Informer<Live> {
    // Any Secret or ConfigMap may be referred to, so all are watched, but only for their versions.
    const metadataOnly = kind === "Secret" || kind === "ConfigMap";
    const path = collectionPath(kind, scope);
    let lastCause: string | undefined;
    return createInformer<Live>(api, {
      path,
      metadataOnly,
      selector: metadataOnly || isCustom(kind) ? {} : { labelSelector: `${LABELS.managedBy}=${MANAGER}` },
      transform: (object) => trimmed(kind, object),
      onChange(now, before) {
        if (kind === "Pod") pods.move(now, before);
        if (kind === "CacheSite") sites.move(now, before);
        const object = now ?? before;
        if (object) observer?.changed(kind, object, before);
      },
      onSync() {
        lastCause = undefined;
        if (synced.has(scope) || [...(scopes.get(scope)?.values() ?? [])].some((mirror) => !mirror.synced)) return;
        synced.add(scope);
        observer?.synced();
      },
      onError(error) {
        if (lastCause !== String(error)) log.warn({ path, cause: String(error) }, "cannot watch; trying again");
        lastCause = String(error);
      },
    });
  }

  const scopes: Map<string, Map<WatchedKind, Informer<Live>>> = new Map(
    (namespaces.length > 0 ? namespaces : [WHOLE_CLUSTER]).map((scope) => [
      scope,
      new Map(WATCHED_KINDS.map((kind) => [kind, mirrorOf(kind, scope)])),
    ]),
  );
  const mirrorFor = (kind: WatchedKind, namespace: string): Informer<Live> | undefined =>
    (scopes.get(WHOLE_CLUSTER) ?? scopes.get(namespace))?.get(kind);

  const world: World = {
    isSynced: (namespace) => (namespace ? synced.has(WHOLE_CLUSTER) || synced.has(namespace) : synced.size > 0),
    get: ({ kind, namespace, name }) => mirrorFor(kind, namespace)?.get(namespace, name) as never,
    all: (kind) => [...scopes.values()].flatMap((mirrors) => [...(mirrors.get(kind)?.values() ?? [])]) as never,
    async whole(ref) {
      const known = world.get(ref);
      if (!known || hasData(known) || (ref.kind !== "Secret" && ref.kind !== "ConfigMap")) return known;
      const read = await api.call<Live>({ path: objectPath(ref) }).catch(ignoreNotFound);
      if (read) world.remember(ref.kind, read);
      return read;
    },
    podsOf: (owner) => pods.of(keyOf(owner)),
    sitesOf: (policy) => sites.of(keyOf(policy)),
    remember: (kind, object) => mirrorFor(kind, object.metadata.namespace)?.record(object),
    observe: (next) => void (observer = next),
    async run(signal) {
      await Promise.all([...scopes.values()].flatMap((mirrors) => [...mirrors.values()].map((one) => one.run(signal))));
    },
  };
  return world;
}
