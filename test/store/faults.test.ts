import { rmSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { systemFiles } from "../../sidecar/store/disk/files.ts";
import { keysOf, KIB, openStore } from "./setup.ts";
import { until } from "../harness/until.ts";

const SETTINGS = { memory: "1Mi", disk: "8Mi" };

/** The real file system, except that reads and writes throw the code in `fault`, or wait for its `gate` or next of its `gates`. */
function unreliableFiles() {
  const fault: { read?: string; write?: string; gate?: Promise<void>; gates?: unknown[]; waiting: number } = {
    waiting: 0,
  };
  function check(kind) {
    if (fault[kind]) throw Object.assign(new Error(`${fault[kind]}: cannot ${kind}`), { code: fault[kind] });
  }
  const files = {
    ...systemFiles,
    writeSync: (...args) => (check("write"), systemFiles.writeSync(...args)),
    async open(...args) {
      const file = await systemFiles.open(...args);
      for (const [method, kind] of Object.entries({ read: "read", writev: "write" })) {
        const real = file[method].bind(file);
        file[method] = async (...parameters) => {
          if (fault.gate) fault.waiting++;
          await (fault.gates?.shift() ?? fault.gate);
          check(kind);
          return real(...parameters);
        };
      }
      return file;
    },
  };
  return { files, fault };
}

/** Lets time pass until the disk is in that state. */
function reach(subject, state) {
  return until(() => (subject.clock.advance(1), subject.status().disk.state === state));
}

test.each([
  ["ENOSPC", "full", "lower spec.store.disk"],
  ["EIO", "failing", "check the volume"],
])("after %s the store runs on memory, says so, and later catches up", async (code, state, remedy) => {
  const { files, fault } = unreliableFiles();
  await using subject = await openStore(SETTINGS, { files });
  await subject.fill(keysOf("before", 40), 50 * KIB);
  fault.write = code;
  subject.put("during");
  await until(() => subject.status().disk.state === state);
  subject.put("also during");
  expect(subject.status().disk.message).toContain(remedy);
  expect(await subject.context.metrics.metrics()).toContain("spindrift_store_disk_degraded 1\n");
  expect(await subject.texts("during")).toEqual(["during"]);
  expect(subject.status().memory.bytesByUse.pinned).toBe(0);

  const { errors } = subject.status().disk;
  await until(() => (subject.clock.advance(1), subject.status().disk.errors > errors));
  expect(subject.context.logs.filter(({ msg }) => msg.includes("memory only"))).toHaveLength(1);

  fault.write = undefined;
  await reach(subject, "ok");
  expect(subject.status().disk.message).toBeUndefined();
  await subject.restart();
  expect(await subject.present(["before20", "during", "also during"])).toHaveLength(3);
});

test("a full disk is still read", async () => {
  const { files, fault } = unreliableFiles();
  await using subject = await openStore(SETTINGS, { files });
  await subject.fill(keysOf("k", 40), 50 * KIB);
  await subject.emptyMemory();
  fault.write = "ENOSPC";
  subject.put("more");
  await until(() => subject.status().disk.state === "full");
  expect(await subject.present(["k30"])).toEqual(["k30"]);
});

test.each(["recovers", "is still failing at shutdown"])("a deletion holds if the disk %s", async (outcome) => {
  const { files, fault } = unreliableFiles();
  await using subject = await openStore(SETTINGS, { files });
  const deleted = subject.put("deleted");
  subject.put("replaced", "old");
  await subject.emptyMemory();
  fault.write = "EIO";
  subject.store.delete(deleted);
  subject.store.delete(subject.put("replaced", "new"));
  if (outcome === "recovers") {
    fault.write = undefined;
    await reach(subject, "ok");
  }
  await subject.restart({ meanwhile: () => void (fault.write = undefined) });
  expect(await subject.present(["deleted", "replaced"])).toEqual([]);
});

test("one failed read is a miss, and several in a row take the disk out of use", async () => {
  const { files, fault } = unreliableFiles();
  await using subject = await openStore(SETTINGS, { files });
  await subject.fill(["a", "b", "c"], 10);
  await subject.emptyMemory();
  fault.read = "EIO";
  expect(await subject.present(["a"])).toEqual([]);
  expect(subject.status().disk.state).toBe("ok");
  expect(await subject.present(["b", "c"])).toEqual([]);
  expect(subject.store.load("a")).toBeUndefined();
  fault.read = undefined;
  await reach(subject, "ok");
  expect(await subject.present(["a", "b", "c"])).toHaveLength(3);
});

test("a read that hangs becomes a miss, and the disk is used again once it answers", async () => {
  const { files, fault } = unreliableFiles();
  await using subject = await openStore(SETTINGS, { files });
  await subject.fill(["a", "b"], 10);
  await subject.emptyMemory();
  const gate = Promise.withResolvers<void>();
  fault.gate = gate.promise;
  const hung = subject.get("a");
  await reach(subject, "stalled");
  expect(await hung).toEqual([]);
  expect(subject.store.load("b")).toBeUndefined();
  gate.resolve();
  await reach(subject, "ok");
  expect(await subject.present(["a", "b"])).toHaveLength(2);
});

test("a variant that is deleted while its sibling is still being read stays gone", async () => {
  const { files, fault } = unreliableFiles();
  await using subject = await openStore(SETTINGS, { files });
  const stored = ["a", "b"].map((variant) => subject.put("k", 100 * KIB, { variant }));
  await subject.emptyMemory();
  await subject.fill(keysOf("other", 17), 50 * KIB);
  const gate = Promise.withResolvers<void>();
  fault.gates = [undefined, gate.promise];
  const reading = subject.get("k");
  await until(() => subject.status().disk.reads.hit === 1);
  expect(subject.inMemory(["k"])).toEqual([]);
  for (const entry of stored) subject.store.delete(entry);
  gate.resolve();
  expect(await reading).toEqual([]);
});

test("a slow disk holds on to at most a quarter of memory, and what it misses is counted", async () => {
  const { files, fault } = unreliableFiles();
  await using subject = await openStore(SETTINGS, { files });
  await subject.fill(["first"], 10);
  const gate = Promise.withResolvers<void>();
  fault.gate = gate.promise;
  const replaced = subject.put("in flight", "old");
  await until(() => fault.waiting > 0);
  subject.store.delete(replaced);
  for (const key of keysOf("k", 300)) subject.put(key, 10 * KIB);
  expect(subject.inMemory(["k299"])).toEqual(["k299"]);
  expect(subject.status().memory.bytesByUse.pinned).toBeLessThan(270 * KIB);
  expect(subject.status().disk.writes.skipped).toBeGreaterThan(200);
  gate.resolve();
  await subject.restart();
  expect(await subject.present(["in flight", "k0", "k299"])).toEqual(["k0", "k299"]);
});

test("a folder that cannot be read does not stop the replica, and is started afresh", async () => {
  await using subject = await openStore(SETTINGS);
  await subject.restart({
    meanwhile() {
      rmSync(subject.folder, { recursive: true });
      writeFileSync(subject.folder, "not a folder");
    },
  });
  subject.put("a");
  expect(subject.status().disk).toMatchObject({ state: "failing", message: expect.stringContaining(subject.folder) });
  await reach(subject, "ok");
  await subject.restart();
  expect(await subject.texts("a")).toEqual(["a"]);
});
