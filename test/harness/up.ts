import { spawn } from "node:child_process";
import { on, once } from "node:events";
import { mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { createInterface } from "node:readline";
import { stringify } from "yaml";
import type { ReadyReplica } from "../../cli/up/pool.ts";

export const COMMAND = join(import.meta.dirname, "../../cli/main.ts");
const KEPT_LOG_CHARACTERS = 256 * 1024;

export type UpEvent = { event: "ready"; replicas: ReadyReplica[] } | { event: "refused"; message: string };
/** YAML text, or objects. */
export type Resources = string | object[];

const ours = (kind: string, name: string, spec: object) => ({
  apiVersion: "spindrift.dev/v1alpha1",
  kind,
  metadata: { name },
  spec,
});

/** Listens on a free port, unless `spec` says otherwise. */
export const cacheSite = (name: string, spec: object) =>
  ours("CacheSite", name, { listeners: [{ name: "http", port: 0 }], ...spec });
export const replicaPolicy = (name: string, spec: object) => ours("ReplicaPolicy", name, spec);
export const redirector = (name: string, spec: object) => ours("Redirector", name, spec);
export const secret = (name: string, stringData: object) => ({
  apiVersion: "v1",
  kind: "Secret",
  metadata: { name },
  stringData,
});

export function yamlOf(resources: Resources): string {
  return typeof resources === "string"
    ? resources
    : resources.map((resource) => stringify(resource, { version: "1.1" })).join("---\n");
}

/** A temporary folder that holds these files, and is removed with `using`. */
export function scratchFolder(files: Record<string, string | Buffer> = {}) {
  const path = mkdtempSync(join(tmpdir(), "spindrift-"));
  /** Replaces the file in one step, as many editors do. */
  const write = (name: string, content: string | Buffer) => {
    mkdirSync(dirname(join(path, name)), { recursive: true });
    writeFileSync(join(path, ".saving"), content);
    renameSync(join(path, ".saving"), join(path, name));
  };
  for (const [name, content] of Object.entries(files)) write(name, content);
  return { path, write, [Symbol.dispose]: () => rmSync(path, { recursive: true, force: true }) };
}

export interface RunOptions {
  cwd?: string;
  env?: NodeJS.ProcessEnv;
  /** What stands for `spindrift`, such as `["taskset", "-c", "0", process.execPath, COMMAND]`. */
  command?: string[];
}

function spawnCommand(args: string[], { cwd, env, command = [process.execPath, COMMAND] }: RunOptions) {
  return spawn(command[0]!, [...command.slice(1), ...args], { cwd, env: { ...process.env, ...env } });
}

/** Runs the real command to its end. */
export async function spindrift(args: string[], options: RunOptions & { input?: string } = {}) {
  const child = spawnCommand(args, options);
  child.stdin.on("error", () => {}).end(options.input);
  const [[code], stdout, stderr] = await Promise.all([
    once(child, "close"),
    child.stdout.setEncoding("utf8").toArray(),
    child.stderr.setEncoding("utf8").toArray(),
  ]);
  return { code: code as number | null, stdout: stdout.join(""), stderr: stderr.join("") };
}

export interface UpOptions extends Omit<RunOptions, "cwd"> {
  /** More files for the folder, by their paths in it. */
  files?: Record<string, string | Buffer>;
  args?: string[];
  /** A folder of the caller's, which outlives this run. */
  folder?: ReturnType<typeof scratchFolder>;
}

/** Starts `spindrift up --json -f .` in a folder whose `resources.yaml` holds the resources, and waits for nothing. */
export function launchUp(resources: Resources, options: UpOptions = {}) {
  const folder = options.folder ?? scratchFolder();
  for (const [name, content] of Object.entries({ ...options.files, "resources.yaml": yamlOf(resources) })) {
    folder.write(name, content);
  }
  const child = spawnCommand(["up", "--json", "-f", ".", ...(options.args ?? [])], { ...options, cwd: folder.path });
  // The replicas share the runner's stderr, so `close` comes only when the last of them has ended too.
  const closed = once(child, "close").then(([code]) => code as number | null);
  const lines = on(createInterface(child.stdout), "line", { close: ["close"] });
  let log = "";
  child.stderr.setEncoding("utf8").on("data", (text) => (log = (log + text).slice(-KEPT_LOG_CHARACTERS)));

  const up = {
    folder,
    pid: child.pid!,
    /** As of the last `ready` event that was read. */
    replicas: [] as ReadyReplica[],
    /** The end of stderr: the runner's and the replicas' logs. */
    log: () => log,
    /** The exit code, once the runner and every replica have ended. */
    closed,

    replica(index = 0, name?: string, kind?: string): ReadyReplica {
      const found = up.replicas.find(
        (one) => one.index === index && one.name === (name ?? one.name) && one.kind === (kind ?? one.kind),
      );
      if (!found) throw new Error(`no such replica among ${JSON.stringify(up.replicas)}`);
      return found;
    },

    /** The oldest event that has not been read. */
    async next(): Promise<UpEvent> {
      const { value, done } = await lines.next();
      if (done) throw new Error(`spindrift up ended with ${await closed}:\n${log}`);
      const event: UpEvent = JSON.parse(value[0]);
      if (event.event === "ready") up.replicas = event.replicas;
      return event;
    },

    /** Reads the next event, which must be `ready`. */
    async ready(): Promise<ReadyReplica[]> {
      const event = await up.next();
      if (event.event !== "ready") throw new Error(`spindrift up refused: ${event.message}\n${log}`);
      return event.replicas;
    },

    save: (edited: Resources) => folder.write("resources.yaml", yamlOf(edited)),

    /** Saves, and waits until every replica runs the edit. */
    edit(edited: Resources): Promise<ReadyReplica[]> {
      up.save(edited);
      return up.ready();
    },

    /** Signals a replica, and waits until a new process has taken its place. */
    async restart(replica: ReadyReplica, signal: NodeJS.Signals = "SIGTERM"): Promise<void> {
      process.kill(replica.pid, signal);
      while ((await up.ready()).some(({ pid }) => pid === replica.pid));
    },

    stop(signal: NodeJS.Signals = "SIGTERM"): Promise<number | null> {
      child.kill(signal);
      return closed;
    },

    async [Symbol.asyncDispose]() {
      await up.stop();
      if (!options.folder) folder[Symbol.dispose]();
    },
  };
  return up;
}

/** As {@link launchUp}, once everything is ready. Use it with `await using`. */
export async function startUp(resources: Resources, options: UpOptions = {}) {
  const up = launchUp(resources, options);
  try {
    await up.ready();
    return up;
  } catch (error) {
    await up[Symbol.asyncDispose]();
    throw error;
  }
}
