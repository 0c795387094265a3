import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { parseArgs } from "node:util";
import { generatedFiles } from "./files.ts";

const { values: options } = parseArgs({
  options: {
    check: { type: "boolean", default: false },
    root: { type: "string", default: join(import.meta.dirname, "../..") },
  },
});
const inRoot = (path: string): string => join(options.root, path);

const files = generatedFiles();
const outdated = [...files].filter(
  ([path, text]) => !existsSync(inRoot(path)) || readFileSync(inRoot(path), "utf8") !== text,
);
const leftOver = [...new Set(files.keys().map(dirname))]
  .filter((folder) => existsSync(inRoot(folder)))
  .flatMap((folder) => readdirSync(inRoot(folder)).map((name) => `${folder}/${name}`))
  .filter((path) => !files.has(path));

if (options.check) {
  for (const path of [...outdated.map(([path]) => path), ...leftOver]) {
    console.error(`${path} does not match the schemas; run \`npm run generate\``);
    process.exitCode = 1;
  }
} else {
  for (const path of leftOver) rmSync(inRoot(path));
  for (const [path, text] of outdated) {
    mkdirSync(dirname(inRoot(path)), { recursive: true });
    writeFileSync(inRoot(path), text);
    console.log(`wrote ${path}`);
  }
}
