/** What the planner gives a pod, and where the sidecar in it looks. */

/** Holds the files of the generated ConfigMap and Secret. */
export const CONFIG_DIR = "/etc/spindrift";
export const DATA_DIR = "/var/lib/spindrift";
export const CREDENTIALS_DIR = "/var/run/secrets/kubernetes.io/serviceaccount";

/** How long a stopping pod still takes clients, while Services and load balancers learn that it is leaving. */
export const DRAIN_GRACE_SECONDS = 5;

export const POD_VARIABLES = {
  pod: "SPINDRIFT_POD",
  /** The name that the ConfigMap, the Secret and the Service share. */
  objects: "SPINDRIFT_OBJECTS",
  shape: "SPINDRIFT_SHAPE",
} as const;

/**
 * The ConfigMap's key for the shape: a hash of the ports and sizes that a configuration needs of its pod. A pod of
 * another shape is about to be replaced, and until then it keeps the configuration that fits it.
 */
export const SHAPE_FILE = "shape";

/**
 * The Secret's key for the last bundle that ran, with its shape. It is there only while the replicas reject the
 * current one, so that a pod which starts meanwhile has something to run.
 */
export const FALLBACK_FILE = "fallback.json";

/** The memory limit that the planner gives a CacheSite's replica, and that the replica stays under. */
export function siteMemoryLimitBytes(storeMemoryBytes: number): number {
  return Math.floor(1.5 * storeMemoryBytes) + 128 * 2 ** 20;
}
