import { isIP } from "node:net";
import { type FileOptions, warningsAbout } from "../files/manifest-set.ts";
import { STANDARD_INPUT } from "../files/sources.ts";
import { CliError, printable } from "../output.ts";
import { humanOutput, jsonOutput, type UpOutput } from "./output.ts";
import { tryBind } from "./ports.ts";
import { readRevision, type Revision } from "./revision.ts";
import { Runner } from "./runner.ts";
import { FileWatcher } from "./watch.ts";

/** Half-way through a save, a file may be missing, empty or cut short. Such a state must last this long to count. */
const DEBOUNCE_MS = 500;
/** One Ctrl-C arrives more than once when npm or the launcher passes it on. */
const SAME_SIGNAL_MS = 1000;

export interface UpOptions extends FileOptions {
  address: string;
  dataDir: string;
  json?: boolean;
}

async function follow(watcher: FileWatcher, runner: Runner, options: UpOptions, output: UpOutput): Promise<never> {
  for (;;) {
    await watcher.next();
    let revision: Revision | undefined;
    try {
      revision = readRevision(options);
      if (!runner.drops(revision) || (await watcher.isStableFor(DEBOUNCE_MS))) await runner.tryRevision(revision);
    } catch (error) {
      if (!(error instanceof CliError)) throw error;
      if (revision || (await watcher.isStableFor(DEBOUNCE_MS))) output.refused(error.message);
    }
  }
}

/** The first signal lets the replicas finish their requests. A later one does not. */
function stopOnSignals(stop: AbortController, runner: Runner): void {
  let firstAtMs: number | undefined;
  const onSignal = (): void => {
    firstAtMs ??= performance.now();
    if (performance.now() - firstAtMs > SAME_SIGNAL_MS) runner.kill();
    stop.abort();
  };
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, onSignal);
}

/** Runs until a signal comes. Throws a CliError if the files cannot be run to begin with. */
export async function up(options: UpOptions): Promise<void> {
  const bindAddress = options.address === "localhost" ? "127.0.0.1" : options.address.replace(/^\[(.*)\]$/, "$1");
  const output = options.json ? jsonOutput : humanOutput(options.filename);
  const stop = new AbortController();
  const runner = new Runner({
    bindAddress,
    dataDir: options.dataDir,
    stdout: options.json ? 2 : 1,
    warn: (message) => console.error(printable(message)),
    onReady(replicas, revision) {
      output.ready(replicas, revision);
      for (const { manifest, planned } of revision.pools.values()) {
        for (const line of warningsAbout(manifest, planned)) console.error(line);
      }
    },
    onRefused: (message, fatal) => (fatal ? stop.abort(new CliError(message)) : output.refused(message)),
  });
  stopOnSignals(stop, runner);
  try {
    if (options.filename.includes(STANDARD_INPUT))
      throw new CliError("up follows edits, so it needs files; save the input to one");
    if (!isIP(bindAddress)) throw new CliError("--address takes an IP address, such as 127.0.0.1 or 0.0.0.0");
    const problem = await tryBind(bindAddress, { protocol: "TCP", port: 0 });
    if (problem) throw new CliError(problem);
    const watcher = new FileWatcher(options.filename, stop.signal);
    await runner.tryRevision(readRevision(options));
    await follow(watcher, runner, options, output);
  } catch (error) {
    const cause: unknown = stop.signal.aborted ? stop.signal.reason : error;
    if (cause instanceof CliError && options.json) output.refused(cause.message);
    if (cause instanceof CliError || !stop.signal.aborted) throw cause;
  } finally {
    await runner.stop();
  }
}
