// npm run bench [-- NAME... | all] [--quick] [--case ID]... [--peer NAME]... [--chart FILE.svg]
import { readdirSync } from "node:fs";
import { cpus } from "node:os";
import { parseArgs } from "node:util";

const { values, positionals } = parseArgs({
  options: {
    quick: { type: "boolean", default: false },
    case: { type: "string", multiple: true },
    peer: { type: "string", multiple: true },
    chart: { type: "string" },
  },
  allowPositionals: true,
});
const known = readdirSync(import.meta.dirname)
  .filter((file) => file.endsWith(".ts") && file !== "main.ts")
  .map((file) => file.slice(0, -3));
const names = positionals.length === 0 ? ["peers"] : positionals.includes("all") ? known : positionals;

const unknown = names.find((name) => !known.includes(name));
if (unknown) {
  console.error(`There is no benchmark named ${unknown}. Choose from: all, ${known.join(", ")}`);
  process.exit(2);
}

console.log(`${cpus().length} × ${cpus()[0].model}, Node ${process.versions.node}`);
for (const name of names) {
  console.log(`\n## ${name}\n`);
  await (await import(`./${name}.ts`)).run(values);
}
