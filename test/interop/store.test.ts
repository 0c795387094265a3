import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { testContext } from "../harness/context.ts";

test("on a real volume that fills up, the store degrades, recovers and learns to fit", async () => {
  await using context = testContext();
  const script = 'mount -t tmpfs -o size=4m tmpfs "$2" && exec "$0" "$1" "$2"';
  const program = [process.execPath, join(import.meta.dirname, "../store/small-volume.ts"), context.host.dataDir];
  const { stdout } = await promisify(execFile)("unshare", ["-rm", "sh", "-c", script, ...program]).catch((cause) => {
    throw new Error("this needs Linux with user namespaces, and `unshare` from the util-linux package", { cause });
  });

  const { filledByAnother, freed, filledByItself } = JSON.parse(stdout);
  expect(filledByAnother).toMatchObject({ state: "full", served: ["during"] });
  expect(filledByAnother.message).toContain("no space left");
  expect(freed).toMatchObject({ state: "ok", entries: 1 });
  expect(filledByItself).toMatchObject({ state: "ok", errors: 1, present: ["k260", "k299"] });
  expect(filledByItself.message).toMatch(/^spec.store.disk is 6Mi but the volume has room for 3\.\dMi/);
});
