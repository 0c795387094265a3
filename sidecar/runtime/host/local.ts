import type { Bundle, ReplicaReport } from "../../../crds/rendered.ts";
import type { Host, Member } from "./host.ts";

/** Holds a {@link ReplicaPlacement} as JSON in the environment of a replica that `spindrift up` starts. */
export const PLACEMENT_VARIABLE = "SPINDRIFT_LOCAL_PLACEMENT";
export const LOCAL_PROTOCOL_VERSION = 1;

/** What stays the same for the life of a replica's process. */
export interface ReplicaPlacement {
  version: number;
  replica: string;
  bindAddress: string;
  dataDir: string;
  takesDeclaredPorts: boolean;
  /** The free ports that this replica picked in its previous run, by listener name. */
  formerPorts: Record<string, number>;
}

/** From the runner to a replica, over the IPC channel. Secrets go this way so that they never touch the disk. */
export type RunnerMessage =
  { type: "bundle"; bundle: Bundle } | { type: "members"; members: Member[] } | { type: "probe" };

/** From a replica to the runner. The runner sends only after `listening`, and each is answered with `heard`. */
export type ReplicaMessage =
  { type: "listening" } | { type: "heard"; order: RunnerMessage["type"] } | { type: "report"; report: ReplicaReport };

const ORPHAN_DRAIN_MS = 3000;
const OWN_LISTENERS = ["admin", "peer"];

/** Keeps the newest value for whoever starts watching later. */
function latest<Value>(): { set(value: Value): void; watch(onChange: (value: Value) => void): void } {
  const watchers: ((value: Value) => void)[] = [];
  let current: Value | undefined;
  return {
    set(value) {
      current = value;
      for (const onChange of watchers) onChange(value);
    },
    watch(onChange) {
      watchers.push(onChange);
      if (current !== undefined) onChange(current);
    },
  };
}

/** The host of a replica that `spindrift up` has forked. */
export function createLocalHost(): Host {
  const placement = JSON.parse(process.env[PLACEMENT_VARIABLE] ?? "{}") as ReplicaPlacement;
  if (placement.version !== LOCAL_PROTOCOL_VERSION) {
    throw new Error("this replica and its runner come from different releases; start `spindrift up` again");
  }
  const formerPorts = new Map(Object.entries(placement.formerPorts));
  const bundles = latest<Bundle>();
  const members = latest<Member[]>();

  // Sending fails only when the runner is gone, which `disconnect` deals with.
  const send = (message: ReplicaMessage): void => void process.send?.(message, undefined, undefined, () => {});
  const receive = (message: RunnerMessage): void => {
    if (message.type === "bundle") bundles.set(message.bundle);
    if (message.type === "members") members.set(message.members);
    send({ type: "heard", order: message.type });
  };
  // The channel closes however the runner ends, even by SIGKILL. Its other replicas are stopping too.
  const stopAsOrphan = (): void => {
    members.set([]);
    setTimeout(() => process.exit(1), ORPHAN_DRAIN_MS).unref();
    process.kill(process.pid, "SIGTERM");
  };

  if (!process.connected) process.exit(1);
  process.on("message", receive).once("disconnect", stopAsOrphan);
  send({ type: "listening" });

  return {
    replica: placement.replica,
    bindAddress: placement.bindAddress,
    dataDir: placement.dataDir,
    drainGraceMs: 0,
    portFor(name, declared) {
      const asDeclared = placement.takesDeclaredPorts && declared !== 0 && !OWN_LISTENERS.includes(name);
      return asDeclared ? declared : (formerPorts.get(name) ?? 0);
    },
    watchBundle: bundles.watch,
    watchMembers: members.watch,
    report: (report) => send({ type: "report", report }),
    async close() {
      process.off("message", receive).off("disconnect", stopAsOrphan);
    },
  };
}
