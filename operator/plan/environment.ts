/**
 * The environment of a CacheSite's replica, in a pod and under `spindrift up` alike. It does not depend on
 * `store.memory`, so `up` can change that without starting a new process.
 */
export const SITE_ENVIRONMENT = {
  // The replica watches its own size. V8's cap knows nothing of bodies, and all it can do is end the process.
  // Several threads for compiling and collecting would crowd the serving thread off its one core.
  NODE_OPTIONS: "--expose-gc --max-old-space-size=65536 --max-semi-space-size=8 --v8-pool-size=1",
  // Left alone, glibc raises this threshold after the first large free, and then keeps what large bodies give back.
  MALLOC_MMAP_THRESHOLD_: String(128 * 1024),
  MALLOC_ARENA_MAX: "2",
};
