import { randomBytes } from "node:crypto";
import { existsSync, globSync, mkdirSync, readFileSync, rmSync } from "node:fs";
import { join, resolve } from "node:path";
import { z } from "zod";
import { objectsName, type PoolKind } from "../../operator/plan/resource.ts";
import { writeFileAtomicSync } from "../../sidecar/runtime/atomic-write.ts";
import { CliError } from "../output.ts";

const RECORD_FILE = "running.json";
const RECORD_VERSION = 1;

/** Marks a resource's folder as in use, and tells the other commands where its replicas are. */
const record = z.object({
  version: z.literal(RECORD_VERSION),
  pid: z.int().positive(),
  /** Tells the runner from a later process with the same id. */
  birth: z.string(),
  kind: z.enum(["CacheSite", "Redirector"]),
  name: z.string(),
  namespace: z.string(),
  replicas: z.array(z.object({ name: z.string(), admin: z.string().optional() })),
});
export type RunningRecord = z.infer<typeof record>;

/** Undefined if the process is gone. Where there is no /proc, all living processes look alike. */
function startTimeOf(pid: number): string | undefined {
  try {
    if (!existsSync("/proc/self/stat")) return process.kill(pid, 0) && "";
    const fields = readFileSync(`/proc/${pid}/stat`, "utf8")
      .replace(/^.*\) /s, "")
      .split(" ");
    return fields[0] === "Z" ? undefined : fields[19];
  } catch {
    return undefined;
  }
}

function liveRecord(file: string): RunningRecord | undefined {
  try {
    const found = record.parse(JSON.parse(readFileSync(file, "utf8")));
    return startTimeOf(found.pid) === found.birth ? found : undefined;
  } catch {
    return undefined;
  }
}

/** What runs now from this data directory. */
export function runningIn(dataDir: string): RunningRecord[] {
  return globSync(`*/*/${RECORD_FILE}`, { cwd: dataDir })
    .toSorted()
    .flatMap((file) => liveRecord(join(dataDir, file)) ?? []);
}

/** Two runners may start on one folder at once, so each has a temporary file of its own. */
function writePrivateFile(file: string, text: string): void {
  writeFileAtomicSync(file, text, { tempPath: `${file}.${process.pid}`, mode: 0o600 });
}

/** One resource's folder, `DATA_DIR/NAMESPACE/NAME-cache`, which one runner holds at a time. */
export class PoolFolder {
  readonly path: string;
  /** Kept between runs, so that a restart changes no serial. */
  readonly poolKey: string;
  readonly #identity: { kind: PoolKind; name: string; namespace: string };
  #written = "";

  constructor(dataDir: string, { kind, name, namespace }: { kind: PoolKind; name: string; namespace: string }) {
    this.#identity = { kind, name, namespace };
    this.path = resolve(dataDir, namespace, objectsName({ kind, metadata: { name, namespace } }));
    const holder = liveRecord(join(this.path, RECORD_FILE));
    if (holder && holder.pid !== process.pid) {
      throw new CliError(
        `${kind} ${name} already runs from ${dataDir} in process ${holder.pid}; stop that, or give another --data-dir`,
      );
    }
    try {
      mkdirSync(this.path, { recursive: true, mode: 0o700 });
      this.publish([]);
      const keyFile = join(this.path, "pool-key");
      const kept = existsSync(keyFile) ? readFileSync(keyFile, "utf8").trim() : "";
      this.poolKey = kept || randomBytes(32).toString("hex");
      if (!kept) writePrivateFile(keyFile, `${this.poolKey}\n`);
    } catch (error) {
      throw new CliError(`cannot keep data in ${dataDir} (${(error as Error).message}); give another --data-dir`);
    }
  }

  publish(replicas: RunningRecord["replicas"]): void {
    const { pid } = process;
    const text = JSON.stringify({ version: RECORD_VERSION, pid, birth: startTimeOf(pid), ...this.#identity, replicas });
    if (text === this.#written) return;
    this.#written = text;
    writePrivateFile(join(this.path, RECORD_FILE), text);
  }

  /** The data stays, for when the resource runs again. */
  release(): void {
    rmSync(join(this.path, RECORD_FILE), { force: true });
  }
}
