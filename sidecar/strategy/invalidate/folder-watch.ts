// Written by hand: Node's recursive watch and chokidar hold a watcher and a stat for each file, and follow no switched link.
import { type FSWatcher, watch } from "node:fs";
import { lstat, readdir } from "node:fs/promises";
import { basename, dirname, join } from "node:path";

/** Each takes one of the kernel's inotify watches. Changes in further folders are left to the heartbeat. */
const MOST_FOLDERS = 8192;
/** What the kubelet switches to update a ConfigMap's volume. */
const KUBELET_LINK = "..data";

export interface FolderEvents {
  /** The path is from the root, and starts with a slash. */
  changed(path: string): void;
  /** Anything may have changed. */
  replaced(): void;
  failed(error: unknown): void;
}

function isHidden(name: string): boolean {
  return name.startsWith(".") && name !== ".well-known";
}

/** Tells of changes below a directory origin's root. */
export class FolderWatch {
  readonly #root: string;
  readonly #events: FolderEvents;
  /** By path from the root, which is the empty one. */
  readonly #watchers = new Map<string, FSWatcher>();
  #parent: FSWatcher | undefined;
  #work: Promise<void> = Promise.resolve();
  #isClosed = false;
  #hasFailed = false;

  constructor(root: string, events: FolderEvents) {
    this.#root = root;
    this.#events = events;
  }

  /** Resolves once every folder is watched. */
  start(): Promise<void> {
    // A release is often put in place by switching a link, or by renaming a folder, that is the root itself.
    this.#parent = this.#open(dirname(this.#root), (name) => name === basename(this.#root) && this.#replace());
    return this.#then(() => this.#add(""));
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#parent?.close();
    this.#remove("");
    await this.#work;
  }

  #then(step: () => Promise<void>): Promise<void> {
    return (this.#work = this.#work.then(() => (this.#isClosed ? undefined : step())));
  }

  #replace(): void {
    void this.#then(async () => {
      this.#remove("");
      await this.#add("");
      this.#events.replaced();
    });
  }

  #notice(folder: string, name: string, isRenamed: boolean): void {
    if (name === KUBELET_LINK) return this.#events.replaced();
    if (isHidden(name)) return;
    const path = `${folder}/${name}`;
    if (!isRenamed) return this.#events.changed(path);
    void this.#then(async () => {
      if (this.#watchers.has(path)) this.#remove(path);
      if ((await lstat(join(this.#root, path)).catch(() => {}))?.isDirectory()) await this.#add(path);
      // Only now, so that it covers what was written in a new folder before that was watched.
      this.#events.changed(path);
    });
  }

  async #add(folder: string): Promise<void> {
    if (this.#isClosed) return;
    if (this.#watchers.size >= MOST_FOLDERS) return this.#fail(new Error(`it has over ${MOST_FOLDERS} folders`));
    const path = join(this.#root, folder);
    const watcher = this.#open(path, (name, isRenamed) => this.#notice(folder, name, isRenamed));
    if (!watcher) return;
    this.#watchers.set(folder, watcher);
    for (const child of await readdir(path, { withFileTypes: true }).catch(() => [])) {
      if (child.isDirectory() && !isHidden(child.name)) await this.#add(`${folder}/${child.name}`);
    }
  }

  #remove(folder: string): void {
    for (const [path, watcher] of this.#watchers) {
      if (path !== folder && !path.startsWith(`${folder}/`)) continue;
      watcher.close();
      this.#watchers.delete(path);
    }
  }

  #open(path: string, notice: (name: string, isRenamed: boolean) => void): FSWatcher | undefined {
    try {
      const watcher = watch(path, { persistent: false }, (event, name) => name && notice(name, event === "rename"));
      return watcher.on("error", (error) => this.#fail(error));
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "ENOENT") this.#fail(error);
      return undefined;
    }
  }

  #fail(error: unknown): void {
    if (!this.#hasFailed) this.#events.failed(error);
    this.#hasFailed = true;
  }
}
