import type { PurgeLog } from "../pool/purge/log.ts";
import { parseVector, type Vector } from "../pool/purge/stamp.ts";
import type { Channel, Link, Subscriber } from "./link.ts";
import { HEARTBEAT_MS } from "./link/protocol.ts";

export const PROGRESS_TOPIC = "progress.1";
/** A purge counts against a remote once it is this many beats old, so one that is on its way changes no status. */
const GRACE_BEATS = 2;

/** A remote tells its home, at each heartbeat, where its purge log stands. */
export function reportProgress(channel: Channel, log: PurgeLog): Subscriber {
  let told: string | undefined;
  const tell = (): void => void (told !== log.vector() && channel.send((told = log.vector())));
  const pulse = setInterval(tell, HEARTBEAT_MS);
  tell();
  return { message() {}, close: () => clearInterval(pulse) };
}

/** How far a home's remotes are behind. */
export class Progress {
  readonly #log: PurgeLog;
  readonly #linked = new Map<Link, Vector>();
  /** By remote: what its last link to close had said. */
  readonly #parting = new Map<string, Vector>();
  /** This replica's own, at the last few beats, oldest first. */
  #own: string[] = [];

  constructor(log: PurgeLog) {
    this.#log = log;
  }

  follow({ link }: Channel): Subscriber {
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
    const lacked = (vector: Vector): number =>
      own.reduce((sum, [source, seq]) => sum + Math.max(seq - (vector.get(source) ?? 0), 0), 0);
    return vectors && Math.max(...vectors.map(lacked));
  }
}
