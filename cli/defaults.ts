import { basename } from "node:path";

/** Relative to the working folder. */
export const DEFAULT_DATA_DIR = ".spindrift";

/** kubectl runs `kubectl spindrift` by finding a program named `kubectl-spindrift` on the PATH. */
export const IS_KUBECTL_PLUGIN = basename(process.argv[1] ?? "").startsWith("kubectl-");
