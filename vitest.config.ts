import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

const ownProjects = ["test/interop/**", "test/cluster/**", "test/bench/**"];

export default defineConfig({
  test: {
    projects: [
      // Most of these tests wait on sockets and timers, so one more worker than cores pays. A worker loads the sources once.
      {
        test: {
          name: "unit",
          include: ["test/**/*.test.ts"],
          exclude: ownProjects,
          testTimeout: 60_000,
          isolate: false,
          maxWorkers: availableParallelism() + 1,
        },
      },
      { test: { name: "interop", include: ["test/interop/**/*.test.ts"], testTimeout: 180_000, hookTimeout: 180_000 } },
      {
        test: {
          name: "cluster",
          include: ["test/cluster/**/*.test.ts"],
          fileParallelism: false,
          testTimeout: 300_000,
          hookTimeout: 300_000,
        },
      },
    ],
  },
});
