import { HOME } from "../../../sidecar/purge/sync/sites.ts";
import type { PurgeLink } from "../../../sidecar/replication/purge/router.ts";
import type { Run } from "./pod.ts";

/** A remote replica's link. Letters take their chances with the network; a roster arrives in order, or the link breaks. */
export class Uplink {
  readonly home: Run;
  readonly #ends: [Run, PurgeLink][];
  isOpen = true;
  /** The first one is the first thing on a link, so no copy comes before it. */
  rostersTaken = 0;

  constructor(remote: Run, home: Run) {
    const { world, site } = remote.pod;
    let [rosterAtMs, rostersSent] = [0, 0];
    const gate = (from: Run, to: Run, name: string, far: () => PurgeLink): PurgeLink => ({
      site: name,
      send: (message) => {
        const arrive = () => to.act(() => this.isOpen && to.border.take(far(), message));
        world.settings.tap?.(message);
        if (!("roster" in message)) return world.carry(from.pod, to.pod, arrive);
        if (world.isCut(from.pod, to.pod)) return this.close();
        rosterAtMs = Math.max(rosterAtMs + 2, world.nowMs + world.upTo(world.weather.delayMs));
        const number = ++rostersSent;
        // A process that thaws takes its connections in any order, but each one's messages in turn.
        to.after(rosterAtMs - world.nowMs, () => {
          if (number < this.rostersTaken) return;
          this.rostersTaken = number;
          arrive();
        });
      },
    });
    const up = gate(remote, home, HOME, () => down);
    const down = gate(home, remote, site, () => up);
    this.home = home;
    this.#ends = [
      [remote, up],
      [home, down],
    ];
    for (const [run, end] of this.#ends) run.border.open(end);
  }

  close() {
    this.isOpen = false;
    for (const [run, end] of this.#ends) run.border.close(end);
  }

  /** Called at each beat. Keeps a link that works, gives up a silent one in the end, and dials anew. */
  static tend(remote: Run, link: Uplink | undefined) {
    const { world } = remote.pod;
    const isUsable = (run: Run) =>
      run?.pod.run === run && run?.pod.site === HOME && run.isServing && run.exchange.self.state !== "leaving";
    const isHeard = (run: Run) =>
      !run.backlog && !world.isCut(remote.pod, run.pod) && !world.isCut(run.pod, remote.pod);
    if (link?.isOpen && isUsable(link.home) && (isHeard(link.home) || world.chance(0.8))) return link;
    link?.close();
    const home = world.pick(world.pods.map(({ run }) => run).filter(isUsable));
    return home && isHeard(home) ? new Uplink(remote, home) : undefined;
  }
}
