import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parseAllDocuments } from "yaml";
import { startSite } from "../harness/site.ts";

const FOLDER = join(import.meta.dirname, "../../examples/esi");

test("the example makes a page of its directory's files", async () => {
  const [site, policy] = parseAllDocuments(readFileSync(join(FOLDER, "site.yaml"), "utf8")).map(
    (each) => each.toJS().spec,
  );
  const origins = site.origins.map((origin) => ({ ...origin, directory: join(FOLDER, origin.directory) }));
  await using running = await startSite({ site: { origins }, policy });
  const { body } = await running.get("/");
  expect(body).toMatch(/ferry.*fog/s);
  expect(body).not.toMatch(/esi:|not assembled/);
});
