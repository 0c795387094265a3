import { isIP } from "node:net";
import { type FileOptions, warningsAbout } from "../files/catalog.ts";
import { printable, Refusal } from "../files/fault.ts";
import { STANDARD_INPUT } from "../files/sources.ts";
import { type Edition, readEdition } from "./edition.ts";
import { humanOutput, jsonOutput, type Output } from "./output.ts";
import { bindFault } from "./ports.ts";
import { Runner } from "./runner.ts";
import { Saves } from "./watch.ts";

/** Half-way through a save, a file may be missing, empty or cut short. Such a state must last this long to count. */
const DOUBT_MS = 500;
/** One Ctrl-C arrives more than once when npm or the launcher passes it on. */
const SAME_SIGNAL_MS = 1000;

export interface UpOptions extends FileOptions {
  address: string;
  dataDir: string;
  json?: boolean;
}

async function follow(saves: Saves, runner: Runner, options: UpOptions, output: Output): Promise<never> {
  for (;;) {
    await saves.next();
    let edition: Edition | undefined;
    try {
      edition = readEdition(options);
      if (!runner.drops(edition) || (await saves.holdFor(DOUBT_MS))) await runner.offer(edition);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      if (edition || (await saves.holdFor(DOUBT_MS))) output.refused(error.message);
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

/** Runs until a signal comes. Throws a refusal if the files cannot be run to begin with. */
export async function up(options: UpOptions): Promise<void> {
  const bindAddress = options.address === "localhost" ? "127.0.0.1" : options.address.replace(/^\[(.*)\]$/, "$1");
  const output = options.json ? jsonOutput : humanOutput(options.filename);
  const stop = new AbortController();
  const runner = new Runner({
    bindAddress,
    dataDir: options.dataDir,
    stdout: options.json ? 2 : 1,
    warn: (message) => console.error(printable(message)),
    onReady(replicas, edition) {
      output.ready(replicas, edition);
      for (const { manifest, planned } of edition.workloads.values()) {
        for (const line of warningsAbout(manifest, planned)) console.error(line);
      }
    },
    onRefused: (message, fatal) => (fatal ? stop.abort(new Refusal(message)) : output.refused(message)),
  });
  stopOnSignals(stop, runner);
  try {
    if (options.filename.includes(STANDARD_INPUT))
      throw new Refusal("up follows edits, so it needs files; save the input to one");
    if (!isIP(bindAddress)) throw new Refusal("--address takes an IP address, such as 127.0.0.1 or 0.0.0.0");
    const fault = await bindFault(bindAddress, { protocol: "TCP", port: 0 });
    if (fault) throw new Refusal(fault);
    const saves = new Saves(options.filename, stop.signal);
    await runner.offer(readEdition(options));
    await follow(saves, runner, options, output);
  } catch (error) {
    const cause: unknown = stop.signal.aborted ? stop.signal.reason : error;
    if (cause instanceof Refusal && options.json) output.refused(cause.message);
    if (cause instanceof Refusal || !stop.signal.aborted) throw cause;
  } finally {
    await runner.stop();
  }
}
