import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { cacheSite, COMMAND, scratchFolder, spindrift, startUp } from "../harness/up.ts";

const LAUNCHER = join(import.meta.dirname, "../../cli/launch.js");
// Flags are not passed on, so only the first process sees this. test/interop/package.test.ts uses a real Node 20.
const AS_NODE_20 = 'data:text/javascript,Object.defineProperty(process.versions, "node", { value: "20.0.0" })';
const command = [process.execPath, "--import", AS_NODE_20, LAUNCHER];

test("on an old Node, the launcher passes input, output and the exit code through", async () => {
  expect(await spindrift(["check", "-f", "-"], { command, input: "words" })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("stdin:1:1: this is not a Kubernetes resource"),
  });
});

test.each([
  ["SIGINT", 0],
  ["SIGKILL", null],
])("%s to the launcher ends the runner and its replicas", async (signal, code) => {
  await using up = await startUp([cacheSite("wiki", { origins: [{ directory: "." }] })], { command });
  expect(await up.stop(signal)).toBe(code);
  expect(up.log()).toContain('"msg":"stopped"');
});

test("with no packaged Node, the launcher says what to install", async () => {
  const elsewhere = `${AS_NODE_20};Object.defineProperty(process, "arch", { value: "riscv64" })`;
  const { code, stderr } = await spindrift(["--help"], {
    command: [process.execPath, "--import", elsewhere, LAUNCHER],
  });
  expect(code).toBe(1);
  expect(stderr).toContain("Install Node 24 or later");
});

test("a sidecar loads neither the operator nor the Kubernetes client library", () => {
  using folder = scratchFolder({
    "trace.mjs": `import { registerHooks } from "node:module";
      registerHooks({ load: (url, context, next) => (console.log(url), next(url, context)) });`,
  });
  // Outside a pod it gives up as it looks for its surroundings, which is after it has loaded its code.
  const tracer = pathToFileURL(join(folder.path, "trace.mjs")).href;
  const { stdout } = spawnSync(process.execPath, ["--import", tracer, COMMAND, "sidecar"], {
    env: {},
    encoding: "utf8",
    timeout: 50_000,
  });
  const loaded = stdout.split("\n");
  expect(loaded).toContainEqual(expect.stringMatching(/sidecar\/runtime\/host\/kubernetes\.ts$/));
  expect(loaded.filter((url) => /\/operator\/|@kubernetes\/|node_modules\/yaml\//.test(url))).toEqual([]);
});
