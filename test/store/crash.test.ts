import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { expect, test } from "vitest";
import { testContext } from "../harness/context.ts";
import { keysOf, openStore } from "./setup.ts";

test("after kill -9, whole entries hit, and nothing damaged, deleted or replaced comes back", async () => {
  await using context = testContext();
  const { dataDir } = context.host;
  const oldestAllowed = new Map<string, number>();
  for (const [run, steps] of [93, 450].entries()) {
    const child = spawn(process.execPath, [join(import.meta.dirname, "crashing-writer.ts"), dataDir, `${run + 1}`], {
      stdio: ["ignore", "pipe", "inherit"],
      timeout: 50_000,
    });
    const exited = once(child, "exit");
    let taken = 0;
    for await (const line of createInterface(child.stdout)) {
      const [key, step] = line.split(" ");
      oldestAllowed.set(key, Number(step));
      if (++taken === steps) child.kill("SIGKILL");
    }
    expect(await exited).toEqual([null, "SIGKILL"]);

    await using subject = await openStore({ memory: "2Mi", disk: "6Mi" }, { dataDir });
    expect(await subject.present(keysOf(`steady-${run + 1}-`, 20))).toHaveLength(20);
    let hits = 0;
    for (const [key, oldest] of oldestAllowed) {
      for (const { notes, body } of await subject.get(key)) {
        expect(Number(notes)).toBeGreaterThanOrEqual(oldest);
        expect(body.equals(Buffer.alloc(body.length, `${notes},`))).toBe(true);
        hits++;
      }
    }
    expect(hits).toBeGreaterThan(10);
  }
});
