import type { Logger } from "pino";
import type { EntryView } from "../cache/view.ts";
import type { Peers } from "../pool/pool.ts";
import type { Purges } from "../purge/purges.ts";
import type { Clock } from "../runtime/clock.ts";
import type { Entry, Store } from "../store/store.ts";
import type { Upstream } from "../upstream/upstream.ts";
import type { SharedBody } from "./fill/shared-body.ts";

/** The components outside `serve/` that it works with. */
export interface ServeDependencies {
  store: Store;
  upstream: Upstream;
  purges: Purges;
  peers: Peers;
  clock: Clock;
  log: Logger;
}

/** A response that any matching request may be given: an entry, which need not be in the store. */
export interface CachedResponse {
  entry: Entry;
  view: EntryView;
  /** Set while the body is still arriving. The entry's own body is then empty. */
  streaming?: StreamingBody;
}

export interface StreamingBody {
  body: SharedBody;
  /** The entry with its body, or undefined if the body was cut short or could not be kept. */
  finished: Promise<Entry | undefined>;
}
