import { join } from "node:path";
import { expect, test } from "vitest";
import { spindrift } from "../harness/up.ts";

const command = [process.execPath, join(import.meta.dirname, "../soak/main.ts")];
const LONGER_THAN_THE_SOAKS_OWN_LIMIT_MS = 8 * 60_000;

test(
  "every kind of fault strikes under load, and no response breaks a promise",
  async () => {
    const { code, stdout, stderr } = await spindrift(["--length", "45s", "--seed", "1"], { command });
    expect(code, stdout + stderr).toBe(0);
  },
  LONGER_THAN_THE_SOAKS_OWN_LIMIT_MS,
);

test(
  "the soak notices a wrong body, a leak and a missed purge",
  async () => {
    const { code, stdout, stderr } = await spindrift(["--length", "45s", "--plant"], { command });
    for (const kind of ["wrong", "leaked", "purged"]) expect(stdout + stderr).toContain(`VIOLATION ${kind}:`);
    expect(code).toBe(1);
  },
  LONGER_THAN_THE_SOAKS_OWN_LIMIT_MS,
);
