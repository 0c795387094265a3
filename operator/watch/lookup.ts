import { type Lookup, objectsName } from "../plan/resource.ts";
import { hasData, keyOf, type Live, type LiveOf, type Ref, type Service, type WatchedKind } from "./objects.ts";
import { isOwnedBy } from "./owners.ts";
import type { World } from "./world.ts";

/**
 * Runs a pure function that looks things up, fetching the data that it asks for and running it again until it has
 * had everything. `need` is told of each object that it asks for.
 */
export async function withLookup<Result>(
  world: World,
  namespace: string,
  need: (ref: Ref) => void,
  use: (lookup: Lookup) => Result,
): Promise<Result> {
  const fetched = new Map<string, Live | undefined>();
  let unread: Ref[] = [];

  function get<Kind extends WatchedKind>(kind: Kind, name: string): LiveOf<Kind> | undefined {
    need({ kind, namespace, name });
    return world.get({ kind, namespace, name });
  }

  function dataOf(kind: "Secret" | "ConfigMap", name: string): Record<string, string> | undefined {
    const ref = { kind, namespace, name };
    const object = fetched.has(keyOf(ref)) ? fetched.get(keyOf(ref)) : get(kind, name);
    if (!object) return undefined;
    if (!hasData(object)) return void unread.push(ref);
    return kind === "Secret" ? decoded(object.data) : { ...decoded(object.binaryData), ...object.data };
  }

  const lookup: Lookup = {
    policy: (name) => get("ReplicaPolicy", name),
    secret: (name) => dataOf("Secret", name),
    configMap: (name) => dataOf("ConfigMap", name),
    site(name) {
      const site = get("CacheSite", name);
      const service = get("Service", objectsName({ kind: "CacheSite", metadata: { namespace, name } }));
      return site && { spec: site.spec, ...(service && isOwnedBy(service, site) && locationOf(service)) };
    },
  };

  for (;;) {
    const result = use(lookup);
    if (unread.length === 0) return result;
    await Promise.all(unread.map(async (ref) => fetched.set(keyOf(ref), await world.whole(ref))));
    unread = [];
  }
}

export function decoded(data: Record<string, string> = {}): Record<string, string> {
  return Object.fromEntries(Object.entries(data).map(([key, value]) => [key, Buffer.from(value, "base64").toString()]));
}

interface Location {
  addresses: string[];
  ports: Record<string, number>;
  balanced: boolean;
}

/** A LoadBalancer that has no address yet has none here: its cluster IP is no use to the clients that it is for. */
export function locationOf({ spec, status }: Service): Location {
  const balanced = spec?.type === "LoadBalancer";
  const ingress = (status?.loadBalancer?.ingress ?? []).flatMap(({ ip, hostname }) => ip ?? hostname ?? []);
  return {
    addresses: balanced ? ingress : (spec?.clusterIPs ?? []),
    ports: Object.fromEntries((spec?.ports ?? []).map(({ name = "", port }) => [name, port])),
    balanced,
  };
}
