import type { PurgeLog } from "../../purge/log/log.ts";
import { parseVector, type VersionVector } from "../../purge/log/stamp.ts";
import type { SiteLink, Subscriber, TopicChannel } from "../link/links.ts";
import { HEARTBEAT_MS } from "../link/protocol.ts";

export const PROGRESS_TOPIC = "progress.1";
/** A purge counts against a remote once it is this many beats old, so one that is on its way changes no status. */
const GRACE_BEATS = 2;

/** A remote tells its home, at each heartbeat, where its purge log stands. */
export function reportProgress(channel: TopicChannel, log: PurgeLog): Subscriber {
  let told: string | undefined;
  const tell = (): void => void (told !== log.vector() && channel.send((told = log.vector())));
  const pulse = setInterval(tell, HEARTBEAT_MS);
  tell();
  return { message() {}, close: () => clearInterval(pulse) };
}

/** How far a home's remotes are behind. */
export class PurgeProgress {
  readonly #log: PurgeLog;
  readonly #linked = new Map<SiteLink, VersionVector>();
  /** By remote: what its last link to close had said. */
  readonly #parting = new Map<string, VersionVector>();
  /** This replica's own, at the last few beats, oldest first. */
  #own: string[] = [];

  constructor(log: PurgeLog) {
    this.#log = log;
  }

  follow({ link }: TopicChannel): Subscriber {
    return {
      message: (vector) => void this.#linked.set(link, parseVector(String(vector))),
      close: () => {
        const vector = this.#linked.get(link);
        if (vector) this.#parting.set(link.other.site, vector);
        this.#linked.delete(link);
      },
    };
  }

  beat(): void {
    this.#own = [...this.#own.slice(-GRACE_BEATS), this.#log.vector()];
  }

  /** The purges that its hindmost replica lacks. Undefined if it has never linked to this replica. */
  behind(remote: string): number | undefined {
    const linked = [...this.#linked].filter(([link]) => link.other.site === remote).map(([, vector]) => vector);
    const parting = this.#parting.get(remote);
    const vectors = linked.length > 0 ? linked : parting && [parting];
    const own = [...parseVector(this.#own[0] ?? "")];
    const lacked = (vector: VersionVector): number =>
      own.reduce((sum, [source, seq]) => sum + Math.max(seq - (vector.get(source) ?? 0), 0), 0);
    return vectors && Math.max(...vectors.map(lacked));
  }
}
