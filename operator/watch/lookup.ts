import { referencesIn } from "../../crds/fields/reference.ts";
import { kinds } from "../../crds/kinds.ts";
import type { SiteLocation } from "../../crds/redirector/resolve.ts";
import { decodeBase64Values } from "../plan/json.ts";
import { objectsName, type PoolResource, type ReferenceLookup } from "../plan/resource.ts";
import type { ClusterCache } from "./cluster-cache.ts";
import type { LiveObject, LiveObjectOf, LiveService, ObjectRef, WatchedKind } from "./objects.ts";

/**
 * Fetches the Secrets and ConfigMaps that a resource names, so that the planner can look everything up without
 * waiting. `track` is called for each object that is looked for, whether or not it exists.
 */
export async function loadLookup(
  cache: ClusterCache,
  { kind: ownKind, metadata: { namespace }, spec }: PoolResource,
  track: (ref: ObjectRef) => void,
): Promise<ReferenceLookup> {
  const schema = kinds[ownKind].spec;
  const references = referencesIn(schema, schema.safeParse(spec).data);
  const loaded = new Map<string, LiveObject | undefined>();
  await Promise.all(
    [...new Map(references.map((one) => [`${one.kind}/${one.name}`, one]))].map(async ([key, { kind, name }]) => {
      track({ kind, namespace, name });
      loaded.set(key, await cache.getWithData({ kind, namespace, name }));
    }),
  );

  function get<Kind extends WatchedKind>(kind: Kind, name: string): LiveObjectOf<Kind> | undefined {
    track({ kind, namespace, name });
    return cache.get({ kind, namespace, name });
  }

  return {
    policy: (name) => get("ReplicaPolicy", name),
    secret(name) {
      const secret = loaded.get(`Secret/${name}`);
      return secret && decodeBase64Values(secret.data);
    },
    configMap(name) {
      const configMap = loaded.get(`ConfigMap/${name}`);
      return configMap && { ...decodeBase64Values(configMap.binaryData), ...configMap.data };
    },
    site(name) {
      const site = get("CacheSite", name);
      track({ kind: "Service", namespace, name: objectsName({ kind: "CacheSite", metadata: { namespace, name } }) });
      const service = site && cache.getOwned("Service", site);
      return site && { spec: site.spec, ...(service && serviceLocation(service)) };
    },
  };
}

/** A LoadBalancer that has no address yet has none here: its cluster IP is no use to the clients that it is for. */
export function serviceLocation({ spec, status }: LiveService): Omit<SiteLocation, "site"> {
  const balanced = spec?.type === "LoadBalancer";
  const ingress = (status?.loadBalancer?.ingress ?? []).flatMap(({ ip, hostname }) => ip ?? hostname ?? []);
  return {
    addresses: balanced ? ingress : (spec?.clusterIPs ?? []),
    ports: Object.fromEntries((spec?.ports ?? []).map(({ name = "", port }) => [name, port])),
    balanced,
  };
}
