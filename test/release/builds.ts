import { execFile } from "node:child_process";
import { existsSync, globSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";

const ROOT = join(import.meta.dirname, "../..");
export const PINNED = join(import.meta.dirname, "pinned");

/** A tree of sources with its dependencies installed. */
export interface Build {
  name: string;
  root: string;
  version: string;
  /** The file that package.json installs as `spindrift`. */
  entry: string;
  /** What stands for `spindrift` on a command line. */
  command: string[];
}

/** A release, and the folder that holds what pin.ts recorded of it. */
export interface Release {
  version: string;
  commit: string;
  folder: string;
}

function buildAt(name: string, root: string): Build {
  const { bin, version } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
  const entry = join(root, bin.spindrift);
  return { name, root, version, entry, command: [process.execPath, entry] };
}

export const current = buildAt("current", ROOT);

/** Oldest first. */
export function releases(): Release[] {
  return globSync("*", { cwd: PINNED })
    .toSorted((a, b) => a.localeCompare(b, "en", { numeric: true }))
    .map((version) => {
      const folder = join(PINNED, version);
      return { version, folder, commit: readFileSync(join(folder, "commit"), "utf8").trim() };
    });
}

export const latestRelease = () => releases().at(-1);

/** The facts on one topic that pin.ts recorded of any release. */
export function releasedFacts(topic: string): string[] {
  const files = releases().map(({ folder }) => join(folder, `${topic}.txt`));
  const facts = new Set(files.flatMap((file) => readFileSync(file, "utf8").split("\n").filter(Boolean)));
  if (facts.size === 0) throw new Error(`no ${topic}.txt in ${PINNED} holds a fact; restore it from the history`);
  return [...facts];
}

async function run(cwd: string, program: string, ...args: string[]) {
  return (await promisify(execFile)(program, args, { cwd })).stdout.trim();
}

export function resolveCommit(revision: string): Promise<string> {
  return run(ROOT, "git", "rev-parse", "--verify", `${revision}^{commit}`).catch((cause) => {
    const remedy = "in a shallow clone run `git fetch --unshallow`, and in a copy with no history use a clone";
    throw new Error(`this repository's history does not give the release ${revision}; ${remedy}`, { cause });
  });
}

export async function unpackCommit(commit: string, folder: string) {
  const archive = join(folder, "sources.tar");
  await run(ROOT, "git", "archive", `--output=${archive}`, await resolveCommit(commit));
  await run(folder, "tar", "-xf", archive);
  rmSync(archive);
}

/** Unpacks a commit outside the tree and installs the dependencies in its own lock file. Later runs reuse it. */
export async function buildRelease(commit: string): Promise<Build> {
  const { SPINDRIFT_TEST_CACHE, XDG_CACHE_HOME } = process.env;
  const cache = SPINDRIFT_TEST_CACHE || join(XDG_CACHE_HOME || join(homedir(), ".cache"), "spindrift-test");
  const root = join(cache, `release-${await resolveCommit(commit)}`);
  if (existsSync(root)) return buildAt("released", root);

  mkdirSync(cache, { recursive: true });
  const draft = mkdtempSync(`${root}.`);
  try {
    await unpackCommit(commit, draft);
    const flags = ["--omit=dev", "--ignore-scripts", "--prefer-offline", "--no-audit", "--no-fund"];
    await run(draft, "npm", "ci", "--prefix", draft, ...flags);
    // Test files run in parallel, and another may have finished the same work first.
    if (!existsSync(root)) renameSync(draft, root);
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return buildAt("released", root);
}
