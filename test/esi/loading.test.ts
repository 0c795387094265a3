import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { expect, test } from "vitest";

const PROGRAM = `
  const loaded = [];
  (await import("node:module")).registerHooks({ load: (url, context, next) => (loaded.push(url), next(url, context)) });
  const { startSite } = await import("../harness/site.ts");
  const { databaseOf, SECRETS } = await import("../database/rig.ts");
  const say = () => console.log(["esi/parser", "database/statement-handler", "mysql2"].filter((name) => loaded.join().includes(name)).join());
  const site = await startSite();
  say();
  await site.edit({ policy: { esi: { mode: "Marked" } } });
  say();
  const database = databaseOf({ url: "mysql://unused.invalid/shop" });
  await site.edit({ site: { origins: [{ database }] }, secrets: SECRETS });
  say();
  await site.stop();
`;

test("the code for ESI and for databases is loaded only on a site that uses it", async () => {
  const args = ["--input-type=module", "--eval", PROGRAM];
  const { stdout } = await promisify(execFile)(process.execPath, args, { cwd: import.meta.dirname });
  expect(stdout.split("\n")).toEqual(["", "esi/parser", "esi/parser,database/statement-handler,mysql2", ""]);
});
