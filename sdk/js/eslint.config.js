// Paths are relative to the repository's root, where sdk/js/lint runs.

import js from "@eslint/js";
import globals from "globals";

const RUN_BY_NODE = ["**/*.mjs", "**/*.test.js", "sdk/js/src/lib/memory-host.js"];

export default [
  { ignores: ["**/nodeyard-sdk"] },
  js.configs.recommended,
  {
    languageOptions: { globals: globals["shared-node-browser"] },
    linterOptions: { reportUnusedDisableDirectives: "error" },
    rules: { eqeqeq: "error", "no-var": "error", "prefer-const": ["error", { destructuring: "all" }] },
  },
  { files: RUN_BY_NODE, languageOptions: { globals: globals.nodeBuiltin } },
];
