import { enableCompileCache } from "node:module";
import { CliError } from "./output.ts";
import { createProgram } from "./program.ts";

// This halves a replica's start. Node's default folder is in /tmp, where another user could plant code.
const { XDG_CACHE_HOME, HOME } = process.env;
if (XDG_CACHE_HOME || HOME) enableCompileCache(`${XDG_CACHE_HOME || `${HOME}/.cache`}/spindrift`);

// A reader that leaves early, as `head` does, is no failure.
for (const stream of [process.stdout, process.stderr]) {
  stream.on("error", (error: NodeJS.ErrnoException) => {
    if (error.code !== "EPIPE") process.exitCode = 1;
  });
}

try {
  await createProgram().parseAsync();
} catch (error) {
  console.error(error instanceof CliError ? error.message : error);
  // Whatever the command had opened would otherwise keep the process alive.
  process.stderr.write("", () => process.exit(1));
}
