import type { Bundle, ReplicaReport } from "../../../crds/rendered.ts";

/** One replica of the pool, this one included. */
export interface Member {
  /** The pod's name, or the replica's name under `spindrift up`. */
  name: string;
  /** Its peer listener, as `address:port`. */
  peer: string;
  /** A starting or leaving member may serve clients, and so must receive purges, but it owns no entries. */
  state: "starting" | "ready" | "leaving";
}

/** What runs this replica: Kubernetes, `spindrift up` or a test. */
export interface Host {
  readonly replica: string;
  /** The address that listeners bind. Undefined: all of them, IPv6 too where there is any. */
  readonly bindAddress: string | undefined;
  /** This replica's own writable folder. It may hold what an earlier run left. */
  readonly dataDir: string;
  /** How long clients may still be sent here after the order to stop. */
  readonly drainGraceMs: number;
  /** The port to bind for a listener, or for `admin` or `peer`. 0 picks a free one. */
  portFor(name: string, declared: number): number;
  /** Calls back with the current bundle as soon as there is one, and with each later one. */
  watchBundle(onChange: (bundle: Bundle) => void): void;
  /** Calls back with the whole list once it is known, and whenever it changes. Silent while the list cannot be read. */
  watchMembers(onChange: (members: Member[]) => void): void;
  /** Called whenever the replica's report changes. */
  report(report: ReplicaReport): void;
  close(): Promise<void>;
}
