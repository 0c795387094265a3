/** `npm run soak`: reads the flags, and runs soak.ts in namespaces of its own, which end with it. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { InvalidArgumentError, program } from "commander";
import { duration, durationMs } from "../../crds/fields/units.ts";
import { scratchFolder } from "../harness/up.ts";

/** Starting, the last faults and the closing checks all fit in this, even on a loaded machine. */
const GRACE_MS = 6 * 60_000;

function lengthOf(text: string) {
  const lengthMs = duration.safeParse(text).success ? durationMs(text) : NaN;
  if (lengthMs <= 24 * 3_600_000) return lengthMs;
  throw new InvalidArgumentError("Give a duration of up to a day, such as 45s or 20m.");
}

const wholeUpTo = (most: number) => (text: string) => {
  if (/^[1-9]\d*$/.test(text) && Number(text) <= most) return Number(text);
  throw new InvalidArgumentError(`Give a whole number from 1 to ${most}.`);
};

const flags = program
  .name("npm run soak --")
  .description("Checks every response of a pool, a remote and a Redirector while faults strike them.")
  .option("--length <duration>", "how long faults go on; each kind strikes at least once (default: 20m)", lengthOf)
  .option("--seed <number>", "decides the faults and the requests", wholeUpTo(2 ** 31), 1)
  .option("--rate <number>", "requests a second", wholeUpTo(2000), 60)
  .option("--plant", "break three promises on purpose, to see the checks fail")
  .parse()
  .opts();

using scratch = scratchFolder();
const settings = { ...flags, lengthMs: flags.length ?? 20 * 60_000 };
const namespaces = ["--map-root-user", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"];
const soak = [process.execPath, join(import.meta.dirname, "soak.ts"), JSON.stringify(settings)];
const child = spawn("unshare", [...namespaces, ...soak], {
  env: { ...process.env, TMPDIR: scratch.path, PATH: `${process.env.PATH}:/usr/sbin:/sbin` },
  stdio: ["ignore", "inherit", "inherit"],
  timeout: settings.lengthMs + GRACE_MS,
  killSignal: "SIGKILL",
});
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => child.kill("SIGKILL"));
const [code] = await once(child, "exit").catch((cause) => {
  throw new Error("the soak needs Linux with user namespaces, and the util-linux and iproute2 packages", { cause });
});
if (code === null) console.error("The soak was stopped before its end.");
process.exitCode = code ?? 1;
