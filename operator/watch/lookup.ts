import { type ReferenceLookup, objectsName } from "../plan/resource.ts";
import {
  isDataLoaded,
  objectKey,
  type LiveObject,
  type LiveObjectOf,
  type ObjectRef,
  type LiveService,
  type WatchedKind,
} from "./objects.ts";
import { isOwnedBy } from "./owners.ts";
import type { ClusterCache } from "./cluster-cache.ts";

/**
 * Runs a pure function that looks things up, fetching the data that it asks for and running it again until it has
 * had everything. `need` is told of each object that it asks for.
 */
export async function withLookup<Result>(
  cache: ClusterCache,
  namespace: string,
  track: (ref: ObjectRef) => void,
  use: (lookup: ReferenceLookup) => Result,
): Promise<Result> {
  const fetched = new Map<string, LiveObject | undefined>();
  let unread: ObjectRef[] = [];

  function get<Kind extends WatchedKind>(kind: Kind, name: string): LiveObjectOf<Kind> | undefined {
    track({ kind, namespace, name });
    return cache.get({ kind, namespace, name });
  }

  function dataOf(kind: "Secret" | "ConfigMap", name: string): Record<string, string> | undefined {
    const ref = { kind, namespace, name };
    const object = fetched.has(objectKey(ref)) ? fetched.get(objectKey(ref)) : get(kind, name);
    if (!object) return undefined;
    if (!isDataLoaded(object)) return void unread.push(ref);
    return kind === "Secret"
      ? decodeBase64Values(object.data)
      : { ...decodeBase64Values(object.binaryData), ...object.data };
  }

  const lookup: ReferenceLookup = {
    policy: (name) => get("ReplicaPolicy", name),
    secret: (name) => dataOf("Secret", name),
    configMap: (name) => dataOf("ConfigMap", name),
    site(name) {
      const site = get("CacheSite", name);
      const service = get("Service", objectsName({ kind: "CacheSite", metadata: { namespace, name } }));
      return site && { spec: site.spec, ...(service && isOwnedBy(service, site) && serviceLocation(service)) };
    },
  };

  for (;;) {
    const result = use(lookup);
    if (unread.length === 0) return result;
    await Promise.all(unread.map(async (ref) => fetched.set(objectKey(ref), await cache.getWithData(ref))));
    unread = [];
  }
}

export function decodeBase64Values(data: Record<string, string> = {}): Record<string, string> {
  return Object.fromEntries(Object.entries(data).map(([key, value]) => [key, Buffer.from(value, "base64").toString()]));
}

interface ServiceLocation {
  addresses: string[];
  ports: Record<string, number>;
  balanced: boolean;
}

/** A LoadBalancer that has no address yet has none here: its cluster IP is no use to the clients that it is for. */
export function serviceLocation({ spec, status }: LiveService): ServiceLocation {
  const balanced = spec?.type === "LoadBalancer";
  const ingress = (status?.loadBalancer?.ingress ?? []).flatMap(({ ip, hostname }) => ip ?? hostname ?? []);
  return {
    addresses: balanced ? ingress : (spec?.clusterIPs ?? []),
    ports: Object.fromEntries((spec?.ports ?? []).map(({ name = "", port }) => [name, port])),
    balanced,
  };
}
