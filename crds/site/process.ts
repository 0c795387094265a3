const MIB = 1024 * 1024;

/** What a replica of a site runs with, in a pod and under `spindrift up` alike. */
export interface ReplicaProcess {
  /** The resident memory that the replica stays under. */
  memoryLimitBytes: number;
  /** The same for every `store.memory`, so that a change of it needs no new process. */
  environment: Record<string, string>;
}

export function replicaProcess(storeMemoryBytes: number): ReplicaProcess {
  return {
    memoryLimitBytes: Math.floor(1.5 * storeMemoryBytes) + 128 * MIB,
    environment: {
      // The replica watches its own size. V8's cap knows nothing of bodies, and all it can do is end the process.
      // Several threads for compiling and collecting would crowd the serving thread off its one core.
      NODE_OPTIONS: "--expose-gc --max-old-space-size=65536 --max-semi-space-size=8 --v8-pool-size=1",
      // Left alone, glibc raises this threshold after the first large free, and then keeps what large bodies give back.
      MALLOC_MMAP_THRESHOLD_: String(128 * 1024),
      MALLOC_ARENA_MAX: "2",
    },
  };
}
