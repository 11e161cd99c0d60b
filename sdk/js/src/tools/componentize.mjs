// From the bundle to a component: the engine, snapshotted after it has run the bundle's top level.

/** @import { Origins } from "../lib/stack.js" */
/** @import { Project } from "./project.mjs" */

import { cpSync, existsSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";

import { BUNDLE, authorFrames } from "../lib/stack.js";
import { BuildError } from "./build-error.mjs";

const WORLD = `world javascript {
  include node-plugin;
  include service-plugin;
  include topology-plugin;
  include nodeyard:progress/imports@0.1.0;
  include nodeyard:waiting/imports@0.1.0;
}`;

/** Mends two things in the bindings that the pinned componentize-js generates. */
const BINDING_PATCHES = [
  // It measures each outgoing string in an interpreted loop, which costs more than all the rest of a call.
  [
    "// Compute the exact allocation size up front.",
    `{
      const bytes = TEXT_ENCODER_UTF8.encode(s);
      const ptr = realloc(0, 0, 1, bytes.length);
      new Uint8Array(memory.buffer, ptr, bytes.length).set(bytes);
      return { ptr, len: bytes.length };
    } //`,
  ],
  // It drops a U+FEFF from the start of each incoming string, such as a state key.
  ["TEXT_DECODER_UTF8 = new TextDecoder()", 'TEXT_DECODER_UTF8 = new TextDecoder("utf-8", { ignoreBOM: true })'],
];

/** @param {string} bindings */
function patched(bindings) {
  return BINDING_PATCHES.reduce((text, [found, replacement]) => {
    if (!text.includes(found)) throw new Error(`the bindings of this componentize-js have no "${found}"`);
    return text.replace(found, replacement);
  }, bindings);
}

/** @param {string} tools */
async function loadComponentize(tools) {
  /** @param {string} path */
  const load = (path) =>
    import(pathToFileURL(join(tools, "node_modules/@bytecodealliance/componentize-js", path)).href);
  const { splicer } = await load("lib/spidermonkey-embedding-splicer.js");
  const { spliceBindings } = splicer;
  splicer.spliceBindings = (/** @type {unknown[]} */ ...args) => {
    const spliced = spliceBindings(...args);
    return { ...spliced, jsBindings: patched(spliced.jsBindings) };
  };
  return (await load("src/componentize.js")).componentize;
}

/** A project's copy of the SDK carries the WIT; in nodeyard's repository it is at the root. */
function findWit() {
  const places = ["../wit", "../../../../wit"].map((path) => fileURLToPath(new URL(path, import.meta.url)));
  const found = places.find((place) => existsSync(join(place, "plugin.wit")));
  if (!found) throw new BuildError(`the SDK is incomplete: there is no ${join(places[0], "plugin.wit")}`);
  return found;
}

/**
 * The engine's report of an error at the top level, in terms of the author's files.
 * @param {string} report
 * @param {Origins} origins
 */
function explainLoading(report, origins) {
  const message = report.match(/^Exception while evaluating top-level script\n(?:\S*:\d+:\d+ )?(.*)/m)?.[1];
  if (!message) return report;
  return [`the plugin failed while loading: ${message}`, ...new Set(authorFrames(report, origins))].join("\n    ");
}

/**
 * @param {string} tools
 * @param {Project} project
 * @param {{code: string, origins: Origins}} bundled
 * @returns {Promise<Uint8Array>}
 */
export async function componentize(tools, { folder, version, description, topologies }, { code, origins }) {
  const about = { version, description, topologies, origins: JSON.stringify(origins) };
  const scratch = realpathSync(mkdtempSync(join(tmpdir(), "nodeyard-js-")));
  const [sourcePath, witPath] = [join(scratch, "main.js"), join(scratch, "wit")];
  try {
    cpSync(findWit(), witPath, { recursive: true, dereference: true });
    writeFileSync(join(witPath, "javascript.wit"), WORLD);
    writeFileSync(join(scratch, BUNDLE), code);
    writeFileSync(
      sourcePath,
      `import { makeExports, plugin, wasmHost } from "./${BUNDLE}";
      export const { manifest, node, service } = makeExports(plugin, wasmHost, ${JSON.stringify(about)});`,
    );
    const build = await loadComponentize(tools);
    // componentize-js shows the engine the current folder if the source's path merely starts like it.
    process.chdir(scratch);
    // `fetch-event` would export an HTTP server. `fetch` itself stays, and works as far as it is granted.
    const options = { sourcePath, witPath, worldName: "javascript", disableFeatures: ["fetch-event"] };
    const { component } = await build(options).catch((/** @type {Error} */ error) => {
      throw new BuildError(explainLoading(error.message, origins));
    });
    return component;
  } finally {
    process.chdir(folder);
    rmSync(scratch, { recursive: true, force: true });
  }
}
