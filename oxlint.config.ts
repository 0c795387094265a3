import { defineConfig } from "oxlint";

/** The sidecar's folders. Each may import only those before it, for types too. */
export const SIDECAR_LAYERS = [
  ["runtime", "http", "listen", "store", "upstream", "purge", "cache", "pool", "serve", "filters", "telemetry"],
  ["database", "origin", "esi", "forward", "hierarchy", "warm", "strategy", "replication", "redirect", "admin", "site"],
].flat();

function mayNotImport(files: string, folders: string[], ...morePatterns: object[]) {
  const regex = `\\.\\./(${folders.join("|")})/`;
  const message = "That folder comes later in the order that docs/architecture.md gives.";
  return {
    files: [files],
    rules: { "no-restricted-imports": ["error", { patterns: [{ regex, message }, ...morePatterns] }] },
  };
}

export default defineConfig({
  plugins: ["typescript", "unicorn", "oxc", "import", "vitest"],
  categories: { correctness: "error" },
  rules: {
    complexity: ["error", { max: 15 }],
    eqeqeq: "error",
    "prefer-const": "error",
    "no-control-regex": "off",
    "import/no-cycle": "error",
    "typescript/no-explicit-any": "error",
    "vitest/no-conditional-expect": "off",
    "vitest/expect-expect": ["error", { assertFunctionNames: ["expect", "expect*", "expect.*"] }],
    "vitest/valid-expect": ["error", { maxArgs: 2 }],
  },
  overrides: [
    {
      files: ["crds/**", "operator/**", "sidecar/**", "cli/**/*.ts"],
      rules: { "typescript/explicit-module-boundary-types": "error" },
    },
    mayNotImport("crds/**", ["operator", "sidecar", "cli"], {
      group: ["@kubernetes/*"],
      message: "A sidecar would load it.",
    }),
    mayNotImport("operator/**", ["sidecar", "cli"]),
    mayNotImport("sidecar/**", ["operator", "cli"]),
    ...SIDECAR_LAYERS.map((layer, index) =>
      mayNotImport(`sidecar/${layer}/**`, [...SIDECAR_LAYERS.slice(index + 1), "operator", "cli"]),
    ),
  ],
});
