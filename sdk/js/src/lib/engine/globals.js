// What the SDK adds to and replaces in the engine's globals. This runs before any of the author's modules.

import { wasmHost } from "../wasm-host.js";
import { json, text } from "./decoding.js";
import { fetchOverWasi } from "./fetch.js";
import { timeout } from "./timeouts.js";

/** Modules' top levels run during the build, where there is no host to ask. */
let isBuilding = true;
/** @type {Record<string, string> | undefined} */
let environment;

export function endOfBuild() {
  isBuilding = false;
}

/** @param {string} what */
function tooEarly(what) {
  return new Error(`${what} cannot be used at a module's top level, which runs during the build; use it in a function`);
}

/** @type {typeof fetchOverWasi} */
const fetch = (input, init) => (isBuilding ? Promise.reject(tooEarly("fetch")) : fetchOverWasi(input, init));
Object.assign(globalThis, { fetch });
Object.assign(AbortSignal, { timeout });
Object.assign(Response.prototype, { text, json });

// The bundler writes this in place of `process.env`. A whole `process` would make packages take the engine for Node.
Object.defineProperty(globalThis, "__nodeyardEnv", {
  get() {
    if (globalThis.process?.env) return globalThis.process.env;
    if (isBuilding) throw tooEarly("process.env");
    return (environment ??= wasmHost.environment());
  },
  // For a plugin that makes a `process` of its own.
  set(variables) {
    globalThis.process.env = variables;
  },
});
