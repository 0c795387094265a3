import { Catalog, type FileOptions } from "./files/catalog.ts";

export function check(options: FileOptions & { allowMissing?: boolean }): void {
  const catalog = new Catalog(options);
  catalog.planAll(() => ({ image: "spindrift", poolKey: "", allowAnyPort: true, allowMissing: options.allowMissing }));
  for (const { kind, name } of catalog.resources) console.log(`${kind} ${name} is valid`);
}
