// Written by hand: Node's recursive watch and chokidar hold a watcher and a stat for each file, and follow no switched link.
import { type FSWatcher, watch } from "node:fs";
import { lstat, readdir } from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import type { OriginSettings } from "../../../crds/site/origins.ts";

/** Each takes one of the kernel's inotify watches. Changes in further folders are left to the heartbeat. */
const MAX_FOLDERS = 8192;
/** What the kubelet switches to update a ConfigMap's volume. */
const KUBELET_LINK = "..data";

/** `path` is from the root, and starts with a slash. Undefined: anything may have changed. */
type OnChange = (path: string | undefined) => void;

function isHidden(name: string): boolean {
  return name.startsWith(".") && name !== ".well-known";
}

/** Reports the changes in all of a site's directory origins. */
export class OriginWatcher {
  readonly #watches = new Map<string, FolderWatch>();
  readonly #newWatch: (directory: string) => FolderWatch;

  /** `onError` is called once for each directory that cannot be watched in full. */
  constructor(onChange: OnChange, onError: (error: unknown, directory: string) => void) {
    this.#newWatch = (directory) => new FolderWatch(directory, onChange, (error) => onError(error, directory));
  }

  /** Watches these origins and no others. Once they are watched, resolves to whether any of them is new. */
  async watch(origins: OriginSettings[]): Promise<boolean> {
    const roots = new Set(origins.flatMap(({ directory }) => (directory === undefined ? [] : resolve(directory))));
    const added = roots.difference(this.#watches);
    const steps: Promise<void>[] = [];
    for (const [root, folder] of this.#watches) {
      if (!roots.has(root) && this.#watches.delete(root)) steps.push(folder.close());
    }
    for (const root of added) {
      const folder = this.#newWatch(root);
      this.#watches.set(root, folder);
      steps.push(folder.start());
    }
    await Promise.all(steps);
    return added.size > 0;
  }
}

/** Reports the changes below one root. */
class FolderWatch {
  readonly #root: string;
  readonly #onChange: OnChange;
  readonly #onError: (error: unknown) => void;
  /** By path from the root, which is the empty one. */
  readonly #watchers = new Map<string, FSWatcher>();
  #parent: FSWatcher | undefined;
  #queue: Promise<void> = Promise.resolve();
  #isClosed = false;
  #hasFailed = false;

  constructor(root: string, onChange: OnChange, onError: (error: unknown) => void) {
    [this.#root, this.#onChange, this.#onError] = [root, onChange, onError];
  }

  /** Resolves once every folder is watched. */
  start(): Promise<void> {
    // A release is often put in place by switching a link, or by renaming a folder, that is the root itself.
    this.#parent = this.#open(dirname(this.#root), (name) => name === basename(this.#root) && this.#replace());
    return this.#enqueue(() => this.#add(""));
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#parent?.close();
    this.#remove("");
    await this.#queue;
  }

  #enqueue(step: () => Promise<void>): Promise<void> {
    return (this.#queue = this.#queue.then(() => (this.#isClosed ? undefined : step())));
  }

  #replace(): void {
    void this.#enqueue(async () => {
      this.#remove("");
      await this.#add("");
      this.#onChange(undefined);
    });
  }

  #handleEvent(folder: string, name: string, isRenamed: boolean): void {
    if (name === KUBELET_LINK) return this.#onChange(undefined);
    if (isHidden(name)) return;
    const path = `${folder}/${name}`;
    if (!isRenamed) return this.#onChange(path);
    void this.#enqueue(async () => {
      if (this.#watchers.has(path)) this.#remove(path);
      if ((await lstat(join(this.#root, path)).catch(() => {}))?.isDirectory()) await this.#add(path);
      // Reported only now, so that it covers what was written in a new folder before that was watched.
      this.#onChange(path);
    });
  }

  async #add(folder: string): Promise<void> {
    if (this.#isClosed) return;
    if (this.#watchers.size >= MAX_FOLDERS) return this.#fail(new Error(`it has over ${MAX_FOLDERS} folders`));
    const path = join(this.#root, folder);
    const watcher = this.#open(path, (name, isRenamed) => this.#handleEvent(folder, name, isRenamed));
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

  #open(path: string, onEvent: (name: string, isRenamed: boolean) => void): FSWatcher | undefined {
    try {
      const watcher = watch(path, { persistent: false }, (event, name) => name && onEvent(name, event === "rename"));
      return watcher.on("error", (error) => this.#fail(error));
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "ENOENT") this.#fail(error);
      return undefined;
    }
  }

  #fail(error: unknown): void {
    if (!this.#hasFailed) this.#onError(error);
    this.#hasFailed = true;
  }
}
