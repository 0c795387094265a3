import { HOME } from "../../../sidecar/purge/sync/sites.ts";
import { encodeBridgeMessage } from "../../../sidecar/replication/purge/messages.ts";
import type { PurgeLink } from "../../../sidecar/replication/purge/router.ts";
import type { Process } from "./pod.ts";

/** A remote replica's link. Envelopes may be lost. The home's members arrive in order, or the link breaks. */
export class SimulatedUplink {
  readonly home: Process;
  readonly #ends: [Process, PurgeLink][];
  isOpen = true;
  /** The first one is the first thing on a link, so no copy comes before it. */
  memberListsReceived = 0;

  constructor(remote: Process, home: Process) {
    const { world, site } = remote.pod;
    let [memberListAtMs, memberListsSent] = [0, 0];
    const linkEnd = (from: Process, to: Process, name: string, far: () => PurgeLink): PurgeLink => ({
      site: name,
      send: (message) => {
        const arrive = () => to.act(() => this.isOpen && to.router.handle(far(), message));
        world.settings.tap?.(encodeBridgeMessage(message));
        if (!("homeMembers" in message)) return world.deliver(from.pod, to.pod, arrive);
        if (world.isCut(from.pod, to.pod)) return this.close();
        memberListAtMs = Math.max(memberListAtMs + 2, world.nowMs + world.upTo(world.network.delayMs));
        const number = ++memberListsSent;
        // A process that thaws takes its connections in any order, but each one's messages in turn.
        to.after(memberListAtMs - world.nowMs, () => {
          if (number < this.memberListsReceived) return;
          this.memberListsReceived = number;
          arrive();
        });
      },
    });
    const up = linkEnd(remote, home, HOME, () => down);
    const down = linkEnd(home, remote, site, () => up);
    this.home = home;
    this.#ends = [
      [remote, up],
      [home, down],
    ];
    for (const [proc, end] of this.#ends) proc.router.addLink(end);
  }

  close() {
    this.isOpen = false;
    for (const [proc, end] of this.#ends) proc.router.removeLink(end);
  }

  /** Called at each tick. Keeps a link that works, gives up a silent one in the end, and dials anew. */
  static maintain(remote: Process, link: SimulatedUplink | undefined) {
    const { world } = remote.pod;
    const isUsable = (proc: Process) =>
      proc?.pod.proc === proc && proc?.pod.site === HOME && proc.isServing && proc.sync.self.state !== "leaving";
    const isReachable = (proc: Process) =>
      !proc.backlog && !world.isCut(remote.pod, proc.pod) && !world.isCut(proc.pod, remote.pod);
    if (link?.isOpen && isUsable(link.home) && (isReachable(link.home) || world.chance(0.8))) return link;
    link?.close();
    const home = world.pick(world.pods.map(({ proc }) => proc).filter(isUsable));
    return home && isReachable(home) ? new SimulatedUplink(remote, home) : undefined;
  }
}
