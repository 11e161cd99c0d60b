import { fileURLToPath } from "node:url";

import { runnerImport } from "vite";

/** Imports a file of `src` through Vite, because Node 20 reads no TypeScript. */
export async function importSource(path) {
  const { module } = await runnerImport(fileURLToPath(new URL(`../../src/${path}`, import.meta.url)));
  return module;
}
