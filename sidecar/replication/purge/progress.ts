import type { PurgeLog } from "../../purge/log/log.ts";
import { parseVector, type VersionVector } from "../../purge/log/stamp.ts";
import type { SiteLink, Subscriber, TopicChannel } from "../link/links.ts";
import { HEARTBEAT_MS } from "../link/protocol.ts";

export const PROGRESS_TOPIC = "progress.1";
/** A purge counts as unconfirmed only after this many ticks, so that one in flight does not change the status. */
const GRACE_TICKS = 2;

/** A remote sends its home its purge log's version vector, at each heartbeat at which that has changed. */
export function reportProgress(channel: TopicChannel, log: PurgeLog): Subscriber {
  let sent: string | undefined;
  const report = (): void => void (sent !== log.vector() && channel.send((sent = log.vector())));
  const timer = setInterval(report, HEARTBEAT_MS);
  report();
  return { close: () => clearInterval(timer) };
}

/** How far a home's remotes are behind. */
export class PurgeProgress {
  readonly #log: PurgeLog;
  readonly #linked = new Map<SiteLink, VersionVector>();
  /** By remote: the last vector from the link that closed most recently. */
  readonly #atClose = new Map<string, VersionVector>();
  /** This replica's own vector at the last few ticks, oldest first. */
  #recentVectors: string[] = [];

  constructor(log: PurgeLog) {
    this.#log = log;
  }

  subscribe({ link }: TopicChannel): Subscriber {
    return {
      message: (vector) => void this.#linked.set(link, parseVector(String(vector))),
      close: () => {
        const vector = this.#linked.get(link);
        if (vector) this.#atClose.set(link.other.site, vector);
        this.#linked.delete(link);
      },
    };
  }

  tick(): void {
    this.#recentVectors = [...this.#recentVectors.slice(-GRACE_TICKS), this.#log.vector()];
  }

  /** How many purges the remote's slowest replica lacks. Undefined if the remote has never linked to this replica. */
  purgesBehind(remote: string): number | undefined {
    const linked = [...this.#linked].filter(([link]) => link.other.site === remote).map(([, vector]) => vector);
    const atClose = this.#atClose.get(remote);
    const vectors = linked.length > 0 ? linked : atClose && [atClose];
    const own = [...parseVector(this.#recentVectors[0] ?? "")];
    const countMissing = (vector: VersionVector): number =>
      own.reduce((sum, [source, seq]) => sum + Math.max(seq - (vector.get(source) ?? 0), 0), 0);
    return vectors && Math.max(...vectors.map(countMissing));
  }
}
