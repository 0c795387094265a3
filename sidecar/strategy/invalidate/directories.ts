import type { Logger } from "pino";
import { DEFAULT_INDEX, type OriginSettings } from "../../../crds/site/origins.ts";
import { type PurgeOrder, REVALIDATE_ALL } from "../../purge/log/purge.ts";
import { OriginWatcher } from "./folder-watch.ts";

/** A file that is being written changes many times. Its purges go together. */
const DEBOUNCE_MS = 50;
/** Past this many at once, everything is revalidated, which keeps the copies of the files that did not change. */
const MAX_PATHS = 1000;

/** As the purge log spells a path: one character for each byte. */
function toPurgeName(path: string): string {
  return Buffer.from(path).toString("latin1").replaceAll("%", "%25").replaceAll("?", "%3F");
}

/** The purges for files or folders at these paths, on any host and with any query. */
function ordersFor(paths: string[], indexNames: ReadonlySet<string>): PurgeOrder[] {
  const folders = paths.flatMap((path) => {
    const nameAt = path.lastIndexOf("/") + 1;
    return indexNames.has(path.slice(nameAt)) ? [path.slice(0, nameAt)] : [];
  });
  const urls = [...paths, ...folders].map(toPurgeName);
  const prefixes = [...urls.map((url) => `${url}?`), ...paths.map((path) => `${toPurgeName(path)}/`)];
  return [
    { effect: "hard", scope: "url", names: urls },
    { effect: "hard", scope: "prefix", names: prefixes },
  ];
}

/** Turns changes in a site's directory origins into purges. */
export class DirectoryWatcher {
  readonly #log: Logger;
  readonly #submit: (orders: PurgeOrder[]) => Promise<unknown>;
  readonly #watcher: OriginWatcher;
  #indexNames = new Set<string>();
  #changed: Set<string> | "everything" = new Set();
  #timer: NodeJS.Timeout | undefined;

  constructor(log: Logger, submit: (orders: PurgeOrder[]) => Promise<unknown>) {
    this.#log = log;
    this.#submit = submit;
    this.#watcher = new OriginWatcher(
      (path) => this.#onChange(path),
      (err, directory) => log.warn({ err, directory }, "cannot watch all of a directory; the heartbeat finds the rest"),
    );
  }

  /** Watches these and no others. What changed in one while it was not watched is unknown, so all is revalidated. */
  async watch(origins: OriginSettings[]): Promise<void> {
    this.#indexNames = new Set(origins.flatMap(({ index = [DEFAULT_INDEX] }) => index));
    if (await this.#watcher.watch(origins)) await this.#send([REVALIDATE_ALL]);
  }

  async close(): Promise<void> {
    await this.watch([]);
    await this.#flush();
  }

  #onChange(path: string | undefined): void {
    if (path === undefined || this.#changed === "everything" || this.#changed.add(path).size > MAX_PATHS) {
      this.#changed = "everything";
    }
    this.#timer ??= setTimeout(() => void this.#flush(), DEBOUNCE_MS);
  }

  async #flush(): Promise<void> {
    if (!this.#timer) return;
    clearTimeout(this.#timer);
    const changed = this.#changed;
    [this.#timer, this.#changed] = [undefined, new Set()];
    await this.#send(changed === "everything" ? [REVALIDATE_ALL] : ordersFor([...changed], this.#indexNames));
  }

  async #send(orders: PurgeOrder[]): Promise<void> {
    await this.#submit(orders).catch((err: unknown) => this.#log.warn({ err }, "cannot purge files that changed"));
  }
}
