import { defineConfig } from "vite";

export default defineConfig({
  // The server serves `/` and `/assets/*`, and nothing else.
  publicDir: false,
  build: {
    outDir: "../server/console",
    emptyOutDir: true,
    // The first versions with JSON.rawJSON and light-dark().
    target: ["chrome123", "firefox135", "safari18.4"],
    license: { fileName: "assets/licenses.txt" },
    modulePreload: { polyfill: false },
    reportCompressedSize: false,
    rolldownOptions: {
      // "use client", which libraries carry for server rendering.
      onLog: (level, log, report) => (log.code === "MODULE_LEVEL_DIRECTIVE" ? undefined : report(level, log)),
      // Libraries change seldom, so a change to the console adds little to the repository.
      output: { codeSplitting: { groups: [{ name: "libraries", test: /node_modules/ }] } },
    },
    chunkSizeWarningLimit: 1200,
  },
});
